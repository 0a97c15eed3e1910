package dev.craid.disk.iscsi;

import java.io.IOException;

/** The target keeps this initiator from the LUN, where another name might be let in. */
final class NotAdmittedException extends IOException {
  private static final long serialVersionUID = 1L;

  NotAdmittedException(String message) {
    super(message);
  }
}
