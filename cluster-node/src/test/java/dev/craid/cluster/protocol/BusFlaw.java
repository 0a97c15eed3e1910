package dev.craid.cluster.protocol;

import dev.craid.cluster.protocol.BusThread.Convert;
import dev.craid.lock.state.LockMode;

/** One thing to break between the bus and its locks, to show that the search notices. */
enum BusFlaw {
  NONE,
  /** Linux's first protocol: the sender keeps CR on the message, and receivers ask for EX. */
  OLD_HANDSHAKE,
  /** Receivers do not wait for the sender before they take {@code ack} again. */
  NO_HANDSHAKE,
  NO_ACK_FALLBACK,
  NO_MESSAGE_FALLBACK,
  NO_SEQUENCE_NUMBERS,
  NO_RECEIVING_MUTEX,
  NO_WAIT_FOR_ACKNOWLEDGEMENTS,
  GRANTS_EVERYTHING;

  LockMode modeFor(Convert request) {
    LockMode mode = request.mode();
    return switch (this) {
      case OLD_HANDSHAKE ->
          mode == LockMode.CW ? LockMode.CR : mode == LockMode.PR ? LockMode.EX : mode;
      case NO_HANDSHAKE -> mode == LockMode.PR ? LockMode.CR : mode;
      case NO_WAIT_FOR_ACKNOWLEDGEMENTS -> request.resource().equals("ack") ? LockMode.CR : mode;
      default -> mode;
    };
  }

  /** Whether a conversion that would deadlock does so, in place of being refused. */
  boolean hangs() {
    return this == OLD_HANDSHAKE;
  }

  boolean hasFallbackFor(String resource) {
    return this != (resource.equals("ack") ? NO_ACK_FALLBACK : NO_MESSAGE_FALLBACK);
  }
}
