package dev.craid.lock;

/** A conversion would wait behind one that its own held mode blocks: DLM's EDEADLK. */
public final class DeadlockException extends LockException {
  private static final long serialVersionUID = 1L;

  public DeadlockException(String message) {
    super(message);
  }
}
