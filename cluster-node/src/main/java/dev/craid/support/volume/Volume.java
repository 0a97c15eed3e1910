package dev.craid.support.volume;

import dev.craid.disk.IoLoop;

/** A block device that clients use. No method blocks. */
public interface Volume {
  /** The present size. It changes when the array is resized. */
  long sizeBytes();

  /** Offsets and lengths are multiples of this. */
  int blockBytes();

  /** The unit of which whole ones are the cheapest to write. */
  default long stripeBytes() {
    return blockBytes();
  }

  /** Whether a discard gives back space. If not, it only zeroes, and clients are not offered it. */
  default boolean discards() {
    return true;
  }

  /**
   * Starts an aligned request that is not empty, unless it is a flush. Called on the loop. The
   * request completes exactly once on that loop, possibly before this returns, and may wait for as
   * long as the cluster needs. A flush covers all completed writes, whichever loop they came from.
   */
  void submit(IoLoop loop, Request request);
}
