package dev.craid.disk;

import java.io.IOException;

/** The storage behind a thin disk is full, or its quota is used up. */
public final class NoSpaceException extends IOException {
  private static final long serialVersionUID = 1;

  public NoSpaceException(String message) {
    super(message);
  }
}
