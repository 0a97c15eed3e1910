package dev.craid.raid.bitmap;

/**
 * Lets the dirty mark follow the writes, at the price of two plain reads for each.
 *
 * <p>A writer counts itself in and then looks whether it is admitted. {@link #tryShut} does the
 * reverse, so one of the two sees the other.
 */
public final class WriteActivity {
  private final ChunkStates states;
  private volatile boolean admitted;
  private volatile boolean written;

  WriteActivity(ChunkStates states) {
    this.states = states;
  }

  /** The superblocks say that writes may be under way. */
  public void admit() {
    admitted = true;
  }

  /** Whether a write has ended since the last call. */
  public boolean takeWritten() {
    boolean was = written;
    if (was) {
      written = false;
    }
    return was;
  }

  /**
   * Makes new writes wait for the dirty mark. True if none is under way, and none has ended since
   * {@link #takeWritten}.
   */
  public boolean tryShut() {
    admitted = false;
    return !states.anyWriters() && !written;
  }

  boolean isAdmitted() {
    return admitted;
  }

  /** Before the writer counts itself out. */
  void wrote() {
    if (!written) {
      written = true;
    }
  }
}
