package dev.craid.simulator.nodes;

import dev.craid.simulator.judge.Patience;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Fits the simulation to the machine. While threads are late, the hosts' clocks slow down and fewer
 * clusters are under faults. Otherwise time-outs would make more work, and that more time-outs.
 */
public final class Pace implements AutoCloseable {
  public static final int FULL_SPEED = 10;

  private static final int SLOWEST = 2;
  private static final int PROBE_MILLIS = 10;
  private static final double CALM_LAG_MILLIS = 1.5;
  private static final int ALWAYS_ADMITTED = 5;
  private static final int ADMISSION_PAUSE_MILLIS = 40;

  private record Course(long realNanos, long ownNanos, double speed) {
    long at(long nowNanos) {
      return ownNanos + (long) ((nowNanos - realNanos) * speed);
    }
  }

  private final ReentrantLock queue = new ReentrantLock(true);
  private final AtomicInteger active = new AtomicInteger();
  private volatile Course course = new Course(System.nanoTime(), 0, 1);
  private volatile double lagMillis = 10 * CALM_LAG_MILLIS;
  private volatile boolean closed;

  public Pace() {
    Thread.startVirtualThread(this::probe);
  }

  /** How many times as fast as real time the clocks run now. */
  public double speed() {
    return course.speed();
  }

  /** The real time that now stands for this much at full speed. */
  public int stretch(int millis) {
    return (int) (millis * FULL_SPEED / speed());
  }

  /** Runs the work once the machine has room for it. */
  public void admit(Runnable work) {
    queue.lock();
    try {
      while (active.get() >= ALWAYS_ADMITTED) {
        Patience.sleep(ADMISSION_PAUSE_MILLIS);
        if (lagMillis < CALM_LAG_MILLIS) {
          break;
        }
      }
      active.incrementAndGet();
    } finally {
      queue.unlock();
    }
    try {
      work.run();
    } finally {
      active.decrementAndGet();
    }
  }

  @Override
  public void close() {
    closed = true;
  }

  long nanos() {
    return course.at(System.nanoTime());
  }

  private void probe() {
    while (!closed) {
      long before = System.nanoTime();
      Patience.sleep(PROBE_MILLIS);
      long now = System.nanoTime();
      lagMillis = 0.95 * lagMillis + 0.05 * ((now - before) / 1e6 - PROBE_MILLIS);
      double speed =
          Math.clamp(FULL_SPEED * CALM_LAG_MILLIS / Math.max(lagMillis, 1), SLOWEST, FULL_SPEED);
      course = new Course(now, course.at(now), speed);
    }
  }
}
