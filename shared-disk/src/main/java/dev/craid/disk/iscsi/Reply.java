package dev.craid.disk.iscsi;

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

  /** Reads a response's data segment: two bytes of length, then fixed or descriptor sense. */
  static Reply of(int status, byte[] data, int movedBytes) {
    int format = status == CHECK_CONDITION ? at(data, 2) & 0x7f : 0;
    return switch (format) {
      case 0x70 -> new Reply(status, at(data, 4) & 0xf, codeAt(data, 14), movedBytes);
      case 0x72 -> new Reply(status, at(data, 3) & 0xf, codeAt(data, 4), movedBytes);
      // A deferred error is about an earlier write, and must not be retried away.
      case 0x71 -> new Reply(status, MEDIUM_ERROR, codeAt(data, 14), movedBytes);
      case 0x73 -> new Reply(status, MEDIUM_ERROR, codeAt(data, 4), movedBytes);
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
        || senseKey == ABORTED_COMMAND
        || (senseKey == NOT_READY && (senseCode == 0x0401 || senseCode == 0x040a));
  }

  String describe() {
    if (isConflict()) {
      return "the LUN is reserved by another initiator";
    }
    if (status != CHECK_CONDITION) {
      return "SCSI status 0x%02x".formatted(status);
    }
    String kind =
        switch (senseKey) {
          case NOT_READY -> "not ready";
          case MEDIUM_ERROR -> "medium error";
          case HARDWARE_ERROR -> "hardware error";
          case ILLEGAL_REQUEST -> senseCode == 0x2100 ? "beyond the end" : "illegal request";
          case DATA_PROTECT -> isOutOfSpace() ? "no space left" : "write protected";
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
