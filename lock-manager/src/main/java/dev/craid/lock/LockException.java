package dev.craid.lock;

import java.io.IOException;

/** A lock operation failed. The message is one line that is fit to show to an operator. */
public class LockException extends IOException {
  private static final long serialVersionUID = 1L;

  public LockException(String message) {
    super(message);
  }

  public LockException(String message, Throwable cause) {
    super(message, cause);
  }
}
