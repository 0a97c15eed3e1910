package dev.craid.lock;

/**
 * Every slot is taken. If lost members hold some, fence one, call {@link LockClient#confirmFenced}
 * and join again: there may be no survivor to do so.
 */
public final class NoFreeSlotException extends LockException {
  private static final long serialVersionUID = 1L;

  private final transient Membership membership;

  public NoFreeSlotException(String message, Membership membership) {
    super(message);
    this.membership = membership;
  }

  /** Who held the slots. */
  public Membership membership() {
    return membership;
  }
}
