package dev.craid.simulator.disks;

import java.util.Set;

/**
 * A fault between some hosts and some disks, for as long as the {@link Storage} has it.
 *
 * @param host empty for all hosts
 */
public record PathFault(Effect effect, Set<Medium> disks, String host, long id) {
  /** What becomes of a request. */
  public enum Effect {
    /** A write fails, and some of it may have landed. */
    WRITE_ERROR,
    FLUSH_ERROR,
    /** Every request fails with an error of the disk's own. */
    DEAD,
    NO_SPACE,
    SLOW,
    /** Requests get no answer, and land when the fault ends. */
    STALL,
    /** Requests fail at once. With reservations, a write is in doubt and lands later. */
    LOST_PATH
  }

  boolean hits(Opening opening) {
    return hits(opening.user().host(), opening.medium());
  }

  boolean hits(String byHost, Medium medium) {
    return disks.contains(medium) && (host.isEmpty() || host.equals(byHost));
  }
}
