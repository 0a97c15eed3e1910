package dev.craid.disk;

import java.util.concurrent.CompletionStage;

/**
 * A write was sent and never answered, so it can still land. It has let go of its buffer. Nobody
 * may be told that it is over until it has {@link #settled}, or its disk is no longer used.
 */
public final class WriteInDoubtException extends UnreachableException {
  private static final long serialVersionUID = 1L;

  private final transient CompletionStage<?> settled;

  public WriteInDoubtException(String message, CompletionStage<?> settled) {
    super(message);
    this.settled = settled;
  }

  /**
   * Completes, on any thread, once the write has landed or never will. It does not complete while
   * the disk stays out of reach.
   */
  public CompletionStage<?> settled() {
    return settled;
  }
}
