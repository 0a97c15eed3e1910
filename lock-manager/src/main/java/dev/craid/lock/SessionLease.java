package dev.craid.lock;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/** The lease's arithmetic, fed with ticks and answers by {@link Session}'s heartbeat. */
final class SessionLease implements Lease {
  private final LongSupplier nanoClock;
  private final long timeoutNanos;
  private final long leaseNanos;
  private final List<Runnable> lossActions = new ArrayList<>();

  private volatile long validUntilNanos;
  private volatile @Nullable String lossReason;
  private long answeredSentNanos;
  private long lastTickNanos;
  private boolean paused;
  private long resumedNanos;

  SessionLease(LongSupplier nanoClock, Duration sessionTimeout, long answeredSentNanos) {
    this.nanoClock = nanoClock;
    this.timeoutNanos = sessionTimeout.toNanos();
    this.leaseNanos = timeoutNanos * 2 / 3;
    this.answeredSentNanos = answeredSentNanos;
    this.validUntilNanos = answeredSentNanos + leaseNanos;
    this.lastTickNanos = nanoClock.getAsLong();
  }

  @Override
  public boolean isValid() {
    return nanoClock.getAsLong() - validUntilNanos < 0;
  }

  @Override
  public boolean isLost() {
    return lossReason() != null;
  }

  @Override
  public synchronized boolean wasPaused() {
    return isLost() && paused;
  }

  @Override
  public void onLost(Runnable action) {
    synchronized (this) {
      if (!isLost()) {
        lossActions.add(action);
        return;
      }
    }
    action.run();
  }

  synchronized void forget(Runnable action) {
    lossActions.remove(action);
  }

  /** Why the lease is lost, or null. Looks at the clock, so it never waits for the next tick. */
  @Nullable String lossReason() {
    if (lossReason == null && !isValid()) {
      loseIfOverdue();
    }
    return lossReason;
  }

  /** The heartbeat thread is running. */
  synchronized void tick() {
    if (!isLost()) {
      notePause();
    }
  }

  /** An answer that comes after a whole timeout of silence revives nothing. */
  synchronized void answered(long sentNanos) {
    if (isLost() || sentNanos - answeredSentNanos <= 0) {
      return;
    }
    answeredSentNanos = sentNanos;
    validUntilNanos = sentNanos + leaseNanos;
    if (sentNanos - resumedNanos >= 0) {
      paused = false;
    }
  }

  synchronized void lose(String reason) {
    if (lossReason != null) {
      return;
    }
    // After a pause, any thread may get here before the heartbeat thread has seen the gap.
    notePause();
    validUntilNanos = answeredSentNanos - timeoutNanos;
    lossReason = reason;
    lossActions.forEach(action -> Thread.ofVirtual().name("lease-lost").start(action));
    lossActions.clear();
  }

  private synchronized void loseIfOverdue() {
    if (nanoClock.getAsLong() - answeredSentNanos >= timeoutNanos) {
      lose("ZooKeeper has not answered for " + timeoutNanos / 1_000_000 + " ms");
    }
  }

  private void notePause() {
    long now = nanoClock.getAsLong();
    if (now - lastTickNanos > leaseNanos) {
      paused = true;
      resumedNanos = now;
    }
    lastTickNanos = now;
  }
}
