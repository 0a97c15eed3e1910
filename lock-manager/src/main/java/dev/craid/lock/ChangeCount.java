package dev.craid.lock;

import java.util.concurrent.TimeUnit;

/**
 * Says "look again" to any number of threads. A thread takes the count, looks, and then waits for
 * the count to move, so nothing that happens while it looks is missed.
 */
final class ChangeCount {
  private long count;

  synchronized long count() {
    return count;
  }

  synchronized void raise() {
    count++;
    notifyAll();
  }

  synchronized void await(long seen) throws InterruptedException {
    while (count == seen) {
      wait();
    }
  }

  /** Returns false if the time ran out first. */
  synchronized boolean await(long seen, long timeoutNanos) throws InterruptedException {
    long startNanos = System.nanoTime();
    while (count == seen) {
      long leftNanos = timeoutNanos - (System.nanoTime() - startNanos);
      if (leftNanos <= 0) {
        return false;
      }
      TimeUnit.NANOSECONDS.timedWait(this, leftNanos);
    }
    return true;
  }
}
