package dev.craid.simulator.nodes;

import dev.craid.support.time.Clock;
import java.time.Duration;
import java.time.Instant;

/** A host's clock. It keeps the simulation's pace or outruns it, and can skip a long wait. */
public final class HostClock implements Clock {
  private final Pace pace;
  private long lastPaceNanos;
  private long ownNanos;
  private volatile int haste = 1;
  private volatile Instant origin = Instant.now();

  HostClock(Pace pace) {
    this.pace = pace;
    lastPaceNanos = pace.nanos();
  }

  /** How many times as fast as the other clocks it runs. */
  public void setHaste(int haste) {
    this.haste = haste;
  }

  /** Both clocks move on. A wait that has begun takes as long as it would have. */
  public synchronized void skip(Duration time) {
    ownNanos += time.toNanos();
  }

  /** Only the wall clock moves. */
  public synchronized void jump(Duration by) {
    origin = origin.plus(by);
  }

  @Override
  public synchronized long nanos() {
    long now = Math.max(lastPaceNanos, pace.nanos());
    ownNanos += (now - lastPaceNanos) * haste;
    lastPaceNanos = now;
    return ownNanos;
  }

  @Override
  public Instant now() {
    return origin.plusNanos(nanos());
  }

  @Override
  public Duration realTime(Duration time) {
    return Duration.ofNanos((long) (time.toNanos() / (pace.speed() * haste)));
  }
}
