package dev.craid.disk.iscsi;

import java.util.Set;

/**
 * How a command ended.
 *
 * @param senseCode the additional sense code, with its qualifier in the low byte
 */
record Reply(int status, int senseKey, int senseCode, int movedBytes) {
  /** The connection ended after the command was sent: it may have run, or may yet run. */
  static final Reply LOST = new Reply(-1, 0, 0, 0);

  /** The connection ended before the command was sent. */
  static final Reply UNSENT = new Reply(-2, 0, 0, 0);

  static final String WRITE_PROTECT_CAUSES =
      "it is exported read-only, or LIO's demo_mode_write_protect is on";

  private static final int GOOD = 0x00;
  private static final int CHECK_CONDITION = 0x02;
  private static final int BUSY = 0x08;
  private static final int RESERVATION_CONFLICT = 0x18;
  private static final int TASK_SET_FULL = 0x28;
  private static final int TASK_ABORTED = 0x40;

  private static final int RECOVERED_ERROR = 0x1;
  private static final int NOT_READY = 0x2;
  private static final int MEDIUM_ERROR = 0x3;
  private static final int HARDWARE_ERROR = 0x4;
  private static final int ILLEGAL_REQUEST = 0x5;
  private static final int UNIT_ATTENTION = 0x6;
  private static final int DATA_PROTECT = 0x7;
  private static final int ABORTED_COMMAND = 0xb;

  /** No sense key: the sense is about an earlier write, and must not be retried away. */
  private static final int DEFERRED = 0x10;

  /** The reasons for NOT READY that end by themselves, which are those that Linux waits out. */
  private static final Set<Integer> IN_PROGRESS =
      Set.of(
          0x0401, 0x0404, 0x0405, 0x0406, 0x0407, 0x0408, 0x0409, 0x040a, 0x0411, 0x0414, 0x041a,
          0x041b, 0x041d);

  /** Unrecovered read error, address mark not found and record not found. */
  private static final Set<Integer> LOST_BLOCK = Set.of(0x11, 0x13, 0x14);

  private static final int PROTECTION_CHECK_FAILED = 0x10;

  /** Reads a response's data segment: two bytes of length, then fixed or descriptor sense. */
  static Reply of(int status, byte[] data, int movedBytes) {
    int format = status == CHECK_CONDITION ? at(data, 2) & 0x7f : 0;
    return switch (format) {
      case 0x70 -> new Reply(status, at(data, 4) & 0xf, codeAt(data, 14), movedBytes);
      case 0x72 -> new Reply(status, at(data, 3) & 0xf, codeAt(data, 4), movedBytes);
      case 0x71 -> new Reply(status, DEFERRED, codeAt(data, 14), movedBytes);
      case 0x73 -> new Reply(status, DEFERRED, codeAt(data, 4), movedBytes);
      default -> new Reply(status, 0, 0, movedBytes);
    };
  }

  boolean isGood() {
    return status == GOOD || senseKey == RECOVERED_ERROR;
  }

  boolean isDisconnected() {
    return status < 0;
  }

  boolean isConflict() {
    return status == RESERVATION_CONFLICT;
  }

  boolean isIllegal() {
    return senseKey == ILLEGAL_REQUEST;
  }

  boolean isAttention() {
    return senseKey == UNIT_ATTENTION;
  }

  /** RESERVATIONS PREEMPTED or REGISTRATIONS PREEMPTED. */
  boolean isPreempted() {
    return isAttention() && (senseCode == 0x2a03 || senseCode == 0x2a05);
  }

  /** SPACE ALLOCATION FAILED WRITE PROTECT. */
  boolean isOutOfSpace() {
    return senseKey == DATA_PROTECT && senseCode == 0x2707;
  }

  /** Whether the command has ended, and may succeed if it is sent again. */
  boolean isPassing() {
    return status == BUSY
        || status == TASK_SET_FULL
        || status == TASK_ABORTED
        || isAttention()
        || (senseKey == ABORTED_COMMAND && senseCode >> 8 != PROTECTION_CHECK_FAILED)
        || (senseKey == NOT_READY && IN_PROGRESS.contains(senseCode));
  }

  /** A medium error that does not say that the block is lost, so that a few more tries may do. */
  boolean isUnsureMediumError() {
    return senseKey == MEDIUM_ERROR && !LOST_BLOCK.contains(senseCode >> 8);
  }

  String describe() {
    if (isConflict()) {
      return "the LUN is reserved by another initiator";
    }
    if (status != CHECK_CONDITION) {
      return "SCSI status 0x%02x".formatted(status);
    }
    if (senseKey == DEFERRED) {
      return "an earlier write failed (sense %02x/%02x)"
          .formatted(senseCode >> 8, senseCode & 0xff);
    }
    String kind =
        switch (senseKey) {
          case NOT_READY -> "not ready";
          case MEDIUM_ERROR -> "medium error";
          case HARDWARE_ERROR -> "hardware error";
          case ILLEGAL_REQUEST -> senseCode == 0x2100 ? "beyond the end" : "illegal request";
          case DATA_PROTECT ->
              isOutOfSpace() ? "no space left" : "write protected: " + WRITE_PROTECT_CAUSES;
          default -> "check condition";
        };
    return "%s (sense %x/%02x/%02x)".formatted(kind, senseKey, senseCode >> 8, senseCode & 0xff);
  }

  private static int codeAt(byte[] data, int index) {
    return (at(data, index) << 8) | at(data, index + 1);
  }

  private static int at(byte[] data, int index) {
    return index < data.length ? data[index] & 0xff : 0;
  }
}
