package dev.craid.simulator.plan;

import java.util.List;
import java.util.Locale;

/** What a fault can be aimed at. The node that gets there first is its victim. */
public enum Moment {
  ANY,
  DATA_WRITE,
  BITMAP_WRITE,
  SUPERBLOCK_UPDATE,
  TAKEOVER,
  SYNC_WINDOW,
  LOG_WRITE,
  LOG_REPLAY,
  JOIN;

  /** The faults after which this moment tends to come, if load alone does not bring it. */
  List<FaultKind> causes() {
    return switch (this) {
      case ANY, DATA_WRITE, BITMAP_WRITE, LOG_WRITE -> List.of();
      case SUPERBLOCK_UPDATE ->
          List.of(FaultKind.FAIL_MEMBER, FaultKind.WRITE_ERROR, FaultKind.REPLACE);
      case SYNC_WINDOW -> List.of(FaultKind.REPLACE, FaultKind.SYNC_ACTION, FaultKind.KILL);
      case TAKEOVER, LOG_REPLAY -> List.of(FaultKind.KILL, FaultKind.INSTANT_RESTART);
      case JOIN -> List.of(FaultKind.INSTANT_RESTART, FaultKind.LEAVE);
    };
  }

  public String label() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
