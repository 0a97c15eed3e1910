package dev.craid.lock;

/** A request was not granted in time and has been withdrawn. */
public final class LockTimeoutException extends LockException {
  private static final long serialVersionUID = 1L;

  public LockTimeoutException(String message) {
    super(message);
  }
}
