package dev.craid.raid.bitmap;

import java.util.concurrent.atomic.AtomicIntegerArray;
import java.util.stream.IntStream;

/**
 * What a node knows about each chunk of its own slot: one word, changed without a lock.
 *
 * <p>A chunk is released only by one compare-and-set from "durable and nothing else". So a write
 * either sees the bit durable and keeps it so, or sees it gone and has it written again.
 */
final class ChunkStates {
  private static final int WRITERS = (1 << 27) - 1;

  /** The bit is on every writable member. */
  private static final int DURABLE = 1 << 27;

  /** Written since the last sweep, so perhaps not flushed. */
  private static final int TOUCHED = 1 << 28;

  /** The copies may differ. */
  private static final int NEEDS_SYNC = 1 << 29;

  /** Taken by the resync that is running. */
  private static final int SYNCING = 1 << 30;

  private final AtomicIntegerArray words;

  ChunkStates(int chunks) {
    words = new AtomicIntegerArray(chunks);
  }

  /** Counts a writer in, and tells whether the bit is durable. */
  boolean enter(int chunk) {
    return (words.getAndIncrement(chunk) & DURABLE) != 0;
  }

  void leave(int chunk) {
    int word;
    do {
      word = words.get(chunk);
    } while (!words.compareAndSet(chunk, word, (word - 1) | TOUCHED));
  }

  boolean isDurable(int chunk) {
    return (words.get(chunk) & DURABLE) != 0;
  }

  void setDurable(int chunk) {
    words.updateAndGet(chunk, word -> word | DURABLE);
  }

  void setNeedsSync(int chunk) {
    words.updateAndGet(chunk, word -> word | NEEDS_SYNC);
  }

  /** Whether a need for a sync has arisen that no resync has taken yet. */
  boolean needsSync(int chunk) {
    return (words.get(chunk) & NEEDS_SYNC) != 0;
  }

  boolean anyWriters() {
    return IntStream.range(0, words.length()).anyMatch(chunk -> (words.get(chunk) & WRITERS) != 0);
  }

  /** Returns whether the chunk needed a sync. A new need that arises from here on is kept. */
  boolean beginSync(int chunk) {
    if ((words.get(chunk) & NEEDS_SYNC) == 0) {
      return false;
    }
    words.updateAndGet(chunk, word -> (word & ~NEEDS_SYNC) | SYNCING);
    return true;
  }

  void endSync(int chunk, boolean synced) {
    words.updateAndGet(chunk, word -> (word & ~SYNCING) | (synced ? TOUCHED : NEEDS_SYNC));
  }

  boolean isUnsynced(int chunk) {
    return (words.get(chunk) & (NEEDS_SYNC | SYNCING)) != 0;
  }

  boolean anyUnsynced() {
    for (int chunk = 0; chunk < words.length(); chunk++) {
      if (isUnsynced(chunk)) {
        return true;
      }
    }
    return false;
  }

  /**
   * Starts a new period for the chunk, and tells whether a flush from now on will cover all that
   * was written there. Unless {@code atOnce}, it must also have been idle for the last period.
   */
  boolean age(int chunk, boolean atOnce) {
    int before = words.getAndUpdate(chunk, word -> word & ~TOUCHED);
    int busy = WRITERS | NEEDS_SYNC | SYNCING | (atOnce ? 0 : TOUCHED);
    return (before & busy) == 0;
  }

  /** Succeeds only if nothing has happened to the chunk since {@link #age}. */
  boolean release(int chunk) {
    return words.compareAndSet(chunk, DURABLE, 0) || words.get(chunk) == 0;
  }
}
