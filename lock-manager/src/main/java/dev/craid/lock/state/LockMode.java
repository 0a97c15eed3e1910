package dev.craid.lock.state;

/** DLM's six modes. Their order is part of the stored format. */
public enum LockMode {
  /** Null: blocks nobody. */
  NL,
  /** Concurrent read: blocks only EX. */
  CR,
  /** Concurrent write: shares with CR and CW. */
  CW,
  /** Protected read: shares with CR and PR. */
  PR,
  /** Protected write: shares with CR. */
  PW,
  /** Exclusive. */
  EX;

  /** Whether two members may hold these modes at once. */
  public boolean isCompatibleWith(LockMode other) {
    return switch (this) {
      case NL -> true;
      case CR -> other != EX;
      case CW -> other == NL || other == CR || other == CW;
      case PR -> other == NL || other == CR || other == PR;
      case PW -> other == NL || other == CR;
      case EX -> other == NL;
    };
  }

  /** Whether a holder of this mode may change the value block. */
  public boolean isWriter() {
    return this == PW || this == EX;
  }

  /** Whether converting from this mode to {@code wanted} stores the value block. */
  public boolean storesValueGoingTo(LockMode wanted) {
    return this == EX || (this == PW && wanted != EX);
  }

  /** Whether converting from this mode to {@code wanted} returns the value block. */
  public boolean readsValueGoingTo(LockMode wanted) {
    return !storesValueGoingTo(wanted) && wanted.compareTo(this) >= 0;
  }
}
