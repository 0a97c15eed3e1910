package dev.craid.lock;

/** A request was withdrawn by {@link DlmLock#cancel}. */
public final class LockCancelledException extends LockException {
  private static final long serialVersionUID = 1L;

  public LockCancelledException(String message) {
    super(message);
  }
}
