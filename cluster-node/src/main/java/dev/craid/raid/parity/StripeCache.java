package dev.craid.raid.parity;

import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.LongSupplier;

/**
 * Bounds the memory of an array's stripes: half for rows that are being written, and half for data
 * that is only in the journal so far.
 */
public final class StripeCache {

  public static final long MIN_BYTES = 128 << 10;
  public static final long MAX_BYTES = 512 << 20;

  private final LongSupplier limitBytes;
  private final ReentrantLock lock = new ReentrantLock();
  private final Condition freed = lock.newCondition();
  private final AtomicLong cachedBytes = new AtomicLong();
  private long workingBytes;

  StripeCache(LongSupplier limitBytes) {
    this.limitBytes = limitBytes;
  }

  /** Waits for room. One user at a time may exceed the limit, or a wide stripe could never run. */
  void beginWork(long bytes) {
    lock.lock();
    try {
      while (workingBytes > 0 && workingBytes + bytes > limitBytes.getAsLong() / 2) {
        freed.awaitUninterruptibly();
      }
      workingBytes += bytes;
    } finally {
      lock.unlock();
    }
  }

  void endWork(long bytes) {
    lock.lock();
    try {
      workingBytes -= bytes;
      freed.signalAll();
    } finally {
      lock.unlock();
    }
  }

  boolean tryKeep(long bytes) {
    if (cachedBytes.addAndGet(bytes) <= limitBytes.getAsLong() / 2) {
      return true;
    }
    forget(bytes);
    return false;
  }

  void forget(long bytes) {
    cachedBytes.addAndGet(-bytes);
  }
}
