package dev.craid.sim;

import dev.craid.support.time.Clock;
import java.time.Duration;
import java.time.Instant;

/** A clock that runs fast, which shortens every time limit, and whose wall time can jump. */
public final class SimClock implements Clock {
  private long sinceNanos = System.nanoTime();
  private long baseNanos;
  private int speed;
  private volatile Instant start = Instant.now();

  public SimClock(int speed) {
    this.speed = speed;
  }

  public synchronized void jump(Duration by) {
    start = start.plus(by);
  }

  /** Waits that have begun keep their length. */
  public synchronized void setSpeed(int next) {
    long now = System.nanoTime();
    baseNanos += (now - sinceNanos) * speed;
    sinceNanos = now;
    speed = next;
  }

  @Override
  public synchronized long nanos() {
    return baseNanos + (System.nanoTime() - sinceNanos) * speed;
  }

  @Override
  public Instant now() {
    return start.plusNanos(nanos());
  }

  @Override
  public synchronized Duration realTime(Duration time) {
    return Duration.ofNanos(time.toNanos() / speed);
  }
}
