package dev.craid.simulator.report;

import dev.craid.proto.Event;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Stream;

/** The ways in which a cluster gets over a fault, and the events that show some of them. */
public enum RecoveryPath {
  FENCE("NodeFenced"),
  FENCE_BY_OPERATOR("FenceAcknowledged"),
  SLOT_TAKEOVER("Takeover"),
  CLEAN_LEAVE("NodeLeft"),
  CLIENTS_DROPPED("ClientsDropped"),
  MEMBER_FAILED("Fail"),
  MEMBER_HEALED("Healed"),
  MEMBER_ADDED("MemberAdded"),
  REBUILD("SpareActive"),
  READ_REPAIR("ReadErrorCorrected"),
  SCRUB("ScrubFinished"),
  RESHAPE("Reshaped"),
  RESYNC(""),
  OWNER_CHANGE(""),
  REJOIN_WITH_CLIENTS(""),
  PPL_REPLAY(""),
  JOURNAL_REPLAY(""),
  JOURNAL_REPLACED(""),
  START_REFUSED(""),
  FORCED_START(""),
  LOST_BLOCK_REWRITTEN(""),
  CLIENT_MOVED_AFTER_FENCE(""),
  ERROR_TO_CLIENT("");

  private final String event;

  RecoveryPath(String event) {
    this.event = event;
  }

  public static Optional<RecoveryPath> shownBy(Event event) {
    if (event.getName().equals("RebuildFinished") && event.getText().contains("resync")) {
      return Optional.of(RESYNC);
    }
    return Stream.of(values()).filter(path -> path.event.equals(event.getName())).findFirst();
  }

  String label() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
