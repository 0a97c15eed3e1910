package dev.craid.disk;

import java.io.IOException;

/** This opener has lost its right to the disk for good. The disk itself is not at fault. */
public final class FencedException extends IOException {
  private static final long serialVersionUID = 1L;

  public FencedException(String message) {
    super(message);
  }
}
