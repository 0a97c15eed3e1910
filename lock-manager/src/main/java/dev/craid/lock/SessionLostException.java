package dev.craid.lock;

/** The session or the membership has ended for good. The way on is to join again. */
public final class SessionLostException extends LockException {
  private static final long serialVersionUID = 1L;

  public SessionLostException(String message) {
    super(message);
  }
}
