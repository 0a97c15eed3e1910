package dev.craid.array.session;

import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import java.io.IOException;
import java.util.Optional;

/** What a session does for the array once it has joined: it runs the engine, or it forwards. */
public interface Duty {
  /** That of a session which is still joining. */
  Duty NONE = new Duty() {};

  /** Present where the engine runs. */
  default Optional<ArrayMetadata> loaded() {
    return Optional.empty();
  }

  /** Returns when nothing that the lost node forwarded to this one can land any more. */
  default void shutOut(Peer lost) throws IOException {}

  /** Whether the lost node is about to come back for its clients, so that its fence can wait. */
  default boolean spares(Peer lost) {
    return false;
  }

  /** Starts no more requests. Never blocks. */
  default void stop() {}

  /** Whether every write that it passed to another node is answered. */
  default boolean isQuiet() {
    return true;
  }

  /** Gives back the requests that it still has. */
  default void close() {}
}
