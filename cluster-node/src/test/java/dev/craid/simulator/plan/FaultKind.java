package dev.craid.simulator.plan;

import java.util.List;
import java.util.Locale;

/** All that the simulator does to a cluster. */
public enum FaultKind {
  KILL,
  INSTANT_RESTART,
  FREEZE,
  LEAVE,
  KILL_ALL,
  FAST_CLOCK,
  CLOCK_JUMP,

  POWER_CUT,
  BAD_DATA,
  BAD_METADATA,
  WRITE_ERROR,
  FLUSH_ERROR,
  DEAD_DISK,
  NO_SPACE,
  SLOW_DISK,
  STALL,
  LOST_PATH,
  SWAPPED_DISK,
  STALE_DISK,

  ZK_CUT,
  ZK_LOST_REPLY,
  ZK_EXPIRY,
  ZK_EXPIRY_OF_ALL,
  ZK_RESTART,

  FAIL_MEMBER,
  ADD_OR_REMOVE,
  REPLACE,
  SYNC_ACTION,
  TUNE,
  GROW,
  STOP_ARRAY,

  LARGE_TRIM,
  HANG_UP;

  /** Data is lost where one of these meets one of the next, so every cluster gets one of each. */
  static final List<FaultKind> LOSE_A_NODE =
      List.of(KILL, FREEZE, FREEZE, POWER_CUT, POWER_CUT, ZK_EXPIRY, INSTANT_RESTART);

  static final List<FaultKind> LOSE_A_COPY =
      List.of(
          BAD_DATA, WRITE_ERROR, FLUSH_ERROR, DEAD_DISK, NO_SPACE, STALL, LOST_PATH, FAIL_MEMBER);

  public String label() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
