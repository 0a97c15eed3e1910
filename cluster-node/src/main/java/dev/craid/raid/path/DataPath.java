package dev.craid.raid.path;

import dev.craid.support.volume.Extent;
import dev.craid.support.volume.Volume;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A volume as its array's engine steers it. */
public interface DataPath extends Volume {
  /** Requests that start from now on use this state. With null they wait. */
  void publish(@Nullable PathState next);

  /**
   * Waits until the writes in the range that were on the disks at the last {@link #publish} have
   * left them. Writes that are parked do not count: they will see the new state.
   */
  void drain(Extent range) throws IOException;

  /** Fails the requests that wait, and all later ones. */
  void stop();

  /** Puts on the members what only a cache has. The caller does not hold the token. */
  default void writeOut() throws IOException {}

  /** After {@link #stop}: waits until every write that was begun is wholly on the members. */
  void settle() throws IOException;

  /** Grows while clients are active. */
  long requestCount();
}
