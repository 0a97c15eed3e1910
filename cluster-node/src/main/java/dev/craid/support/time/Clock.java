package dev.craid.support.time;

import java.io.InterruptedIOException;
import java.time.Duration;
import java.time.Instant;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;

/**
 * A node's one source of time, for reading and for waiting. Tests put in a clock that runs fast,
 * which shortens every time limit, or one that jumps.
 */
public interface Clock {
  /** The host's own time. */
  Clock SYSTEM =
      new Clock() {
        @Override
        public long nanos() {
          return System.nanoTime();
        }

        @Override
        public Instant now() {
          return Instant.now();
        }

        @Override
        public Duration realTime(Duration time) {
          return time;
        }
      };

  /** Monotonic, from an arbitrary origin. All time limits count on this. */
  long nanos();

  /**
   * For people and for schedules. It can jump and differs between hosts, so no rule rests on it.
   */
  Instant now();

  /** How long the JVM must wait for this much of the clock's time to pass. */
  Duration realTime(Duration time);

  default Duration since(long startNanos) {
    return Duration.ofNanos(nanos() - startNanos);
  }

  default boolean hasPassed(Duration time, long startNanos) {
    return nanos() - startNanos > time.toNanos();
  }

  default void sleep(Duration time) throws InterruptedIOException {
    try {
      Thread.sleep(realTime(time));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("interrupted");
    }
  }

  /** Runs the task once, on the executor, after the delay. */
  default Future<?> schedule(ScheduledExecutorService executor, Duration delay, Runnable task) {
    return executor.schedule(task, realTime(delay).toNanos(), TimeUnit.NANOSECONDS);
  }
}
