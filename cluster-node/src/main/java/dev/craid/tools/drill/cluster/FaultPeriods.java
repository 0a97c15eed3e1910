package dev.craid.tools.drill.cluster;

import dev.craid.support.time.Clock;

/** The times in which the drill itself is breaking something. They may overlap. */
public final class FaultPeriods {
  /** Ends one such time. */
  public interface FaultPeriod extends AutoCloseable {
    @Override
    void close();
  }

  private int open;
  private long endedNanos = Clock.SYSTEM.nanos();

  public synchronized FaultPeriod begin() {
    open++;
    return this::end;
  }

  private synchronized void end() {
    open--;
    endedNanos = Clock.SYSTEM.nanos();
  }

  public synchronized boolean now() {
    return open > 0;
  }

  /** The given time, or the end of the last trouble if that is later, or now while one lasts. */
  public synchronized long overAfter(long nanos) {
    return open > 0 ? Clock.SYSTEM.nanos() : endedNanos - nanos > 0 ? endedNanos : nanos;
  }

  public synchronized boolean since(long nanos) {
    return open > 0 || endedNanos - nanos > 0;
  }
}
