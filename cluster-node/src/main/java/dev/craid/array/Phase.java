package dev.craid.array;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.forward.Forwarding;
import dev.craid.array.session.ArraySession;
import dev.craid.proto.ArrayState;

/** What this node is doing with an array. Each phase carries what exists during it. */
sealed interface Phase {
  /** The phases in which an incarnation has a place in the lockspace. */
  sealed interface InCluster extends Phase {
    ArraySession session();
  }

  /** Before the first incarnation, or between two. Clients wait. */
  record Outside(String reason) implements Phase {}

  record Joining(ArraySession session, String reason) implements InCluster {}

  /** The engine runs here. */
  record Active(ArraySession session, ActiveArray array) implements InCluster {
    @Override
    public String reason() {
      return "";
    }
  }

  /** Another node owns the array. */
  record Standby(ArraySession session, Forwarding forwarding) implements InCluster {
    /** Seen only when the owner's own report is missing. */
    @Override
    public String reason() {
      return "its owner %s does not answer".formatted(forwarding.owner().name());
    }
  }

  record Refused(String reason) implements Phase {}

  record Stopped(String reason) implements Phase {}

  /** Why the engine does not run here. */
  String reason();

  default ArrayState state() {
    return switch (this) {
      case Outside _, Joining _ -> ArrayState.ARRAY_STATE_JOINING;
      case Active _ -> ArrayState.ARRAY_STATE_ACTIVE;
      case Standby _ -> ArrayState.ARRAY_STATE_STANDBY;
      case Refused _ -> ArrayState.ARRAY_STATE_REFUSED;
      case Stopped _ -> ArrayState.ARRAY_STATE_STOPPED;
    };
  }

  /** Every legal transition. A session is kept until the node is outside, and an engine ends it. */
  default Phase then(Phase next) {
    boolean sameSession =
        this instanceof InCluster from
            && next instanceof InCluster to
            && from.session().equals(to.session());
    boolean legal =
        switch (this) {
          case Outside _, Refused _ -> !(next instanceof Active || next instanceof Standby);
          case Joining _ -> next instanceof Outside || sameSession;
          case Standby _ -> next instanceof Outside || (next instanceof Joining && sameSession);
          case Active _ -> next instanceof Outside;
          case Stopped _ -> false;
        };
    if (!legal) {
      throw new IllegalStateException("an array cannot go from %s to %s".formatted(this, next));
    }
    return next;
  }
}
