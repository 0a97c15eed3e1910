package dev.craid.sim;

import dev.craid.support.time.Clock;
import java.time.Duration;
import java.time.Instant;

/** A clock that runs fast, which shortens every time limit, and whose wall time can jump. */
public final class SimClock implements Clock {
  private final long startNanos = System.nanoTime();
  private final int speed;
  private volatile Instant start = Instant.now();

  public SimClock(int speed) {
    this.speed = speed;
  }

  public synchronized void jump(Duration by) {
    start = start.plus(by);
  }

  @Override
  public long nanos() {
    return (System.nanoTime() - startNanos) * speed;
  }

  @Override
  public Instant now() {
    return start.plusNanos(nanos());
  }

  @Override
  public Duration realTime(Duration time) {
    return Duration.ofNanos(time.toNanos() / speed);
  }
}
