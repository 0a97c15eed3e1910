package dev.craid.md;

import java.io.IOException;
import java.util.Objects;

/** Metadata that is damaged, or that craid cannot use. The message is one line with the cause. */
public final class FormatException extends IOException {
  private static final long serialVersionUID = 1;

  public FormatException(String message) {
    super(message);
  }

  @Override
  public String getMessage() {
    return Objects.requireNonNull(super.getMessage());
  }
}
