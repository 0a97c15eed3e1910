package dev.craid.simulator.nodes;

import dev.craid.support.time.Clock;
import java.time.Duration;
import java.time.Instant;

/** A host's clock. It runs fast, can change its speed, and can skip a wait that is long. */
public final class HostClock implements Clock {
  public static final int SPEED = 10;

  private record Course(long realNanos, long ownNanos, int speed) {
    long at(long nowNanos) {
      return ownNanos + (nowNanos - realNanos) * speed;
    }
  }

  private volatile Course course = new Course(System.nanoTime(), 0, SPEED);
  private volatile Instant origin = Instant.now();

  public synchronized void setSpeed(int speed) {
    long now = System.nanoTime();
    course = new Course(now, course.at(now), speed);
  }

  /** Both clocks move on. A wait that has begun takes as long as it would have. */
  public synchronized void skip(Duration time) {
    course = new Course(course.realNanos(), course.ownNanos() + time.toNanos(), course.speed());
  }

  /** Only the wall clock moves. */
  public synchronized void jump(Duration by) {
    origin = origin.plus(by);
  }

  @Override
  public long nanos() {
    return course.at(System.nanoTime());
  }

  @Override
  public Instant now() {
    return origin.plusNanos(nanos());
  }

  @Override
  public Duration realTime(Duration time) {
    return Duration.ofNanos(time.toNanos() / course.speed());
  }
}
