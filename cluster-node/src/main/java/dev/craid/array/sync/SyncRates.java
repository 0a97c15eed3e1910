package dev.craid.array.sync;

import dev.craid.proto.cluster.ArrayNote;
import dev.craid.support.volume.Extent;
import java.time.Duration;
import java.util.Collections;
import java.util.List;

/**
 * A sync runs at the maximum rate on an idle array. While any node has clients, it rests twice as
 * long as it works, but does not fall below the minimum rate for that.
 *
 * @param maxBytesPerSecond zero for no limit
 */
public record SyncRates(long minBytesPerSecond, long maxBytesPerSecond) {
  private static final long DEFAULT_MIN_BYTES_PER_SECOND = 1 << 20;
  private static final long BUSY_WINDOW_BYTES = 16 << 20;
  private static final long IDLE_WINDOW_BYTES = 4L << 30;
  private static final long MIN_WINDOW_BYTES = 64 << 10;
  private static final int WINDOWS_PER_SECOND = 4;
  private static final int REST_FACTOR = 2;

  /** The array's rates, under this node's own maximum. */
  public static SyncRates of(ArrayNote note, long nodeMaxBytesPerSecond) {
    long max = note.getSyncMaxBytesPerSecond();
    return new SyncRates(
        note.hasSyncMinBytesPerSecond()
            ? note.getSyncMinBytesPerSecond()
            : DEFAULT_MIN_BYTES_PER_SECOND,
        max == 0 || nodeMaxBytesPerSecond == 0
            ? Math.max(max, nodeMaxBytesPerSecond)
            : Math.min(max, nodeMaxBytesPerSecond));
  }

  /**
   * Each window costs a broadcast, and holds up the writes inside it. So it is a large one only on
   * an idle array, and a slow sync has small ones, with which it moves evenly.
   *
   * @param copyBytesPerSecond how fast the last window was copied; zero before the first
   */
  long windowBytes(long copyBytesPerSecond, boolean clientsActive) {
    long bytes =
        clientsActive || copyBytesPerSecond == 0
            ? BUSY_WINDOW_BYTES
            : Math.clamp(2 * copyBytesPerSecond, BUSY_WINDOW_BYTES, IDLE_WINDOW_BYTES);
    return Math.min(bytes / MIN_WINDOW_BYTES * MIN_WINDOW_BYTES, largestWindowBytes());
  }

  /** Such a window ends early if a client comes, so nodes watch for that while it lasts. */
  public static boolean isLarge(Extent window) {
    return window.lengthBytes() > BUSY_WINDOW_BYTES;
  }

  private long largestWindowBytes() {
    return maxBytesPerSecond == 0
        ? IDLE_WINDOW_BYTES
        : Math.max(
            MIN_WINDOW_BYTES,
            maxBytesPerSecond / WINDOWS_PER_SECOND / MIN_WINDOW_BYTES * MIN_WINDOW_BYTES);
  }

  /**
   * How long a window should take in all, given the time spent on it. One that was begun at a
   * higher rate counts as one of today's, or lowering the rate would halt the sync for minutes.
   */
  Duration timeFor(long copiedBytes, Duration worked, boolean clientsActive) {
    long bytes = Math.min(copiedBytes, largestWindowBytes());
    Duration time = worked;
    if (clientsActive) {
      Duration polite = worked.multipliedBy(1 + REST_FACTOR);
      time =
          minBytesPerSecond == 0
              ? polite
              : Collections.min(List.of(polite, at(bytes, minBytesPerSecond)));
    }
    return maxBytesPerSecond == 0
        ? time
        : Collections.max(List.of(time, at(bytes, maxBytesPerSecond)));
  }

  private static Duration at(long bytes, long bytesPerSecond) {
    return Duration.ofSeconds(bytes).dividedBy(bytesPerSecond);
  }
}
