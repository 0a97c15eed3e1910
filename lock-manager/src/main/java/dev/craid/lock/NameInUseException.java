package dev.craid.lock;

/** A live member of the lockspace already has this name. */
public final class NameInUseException extends LockException {
  private static final long serialVersionUID = 1L;

  public NameInUseException(String message) {
    super(message);
  }
}
