package dev.craid.support.task;

import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;

/** A wake-up call that is not lost if it comes before the wait. One thread waits. */
public final class Signal {
  private final Semaphore raised = new Semaphore(0);
  private final Clock clock;

  public Signal(Clock clock) {
    this.clock = clock;
  }

  /** Never blocks. */
  public void raise() {
    if (raised.availablePermits() == 0) {
      raised.release();
    }
  }

  /** Returns whether it was raised, and lowers it. */
  public boolean await(Duration limit) throws IOException {
    try {
      return raised.tryAcquire(clock.realTime(limit).toNanos(), TimeUnit.NANOSECONDS);
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }
}
