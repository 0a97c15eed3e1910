package dev.craid.nbd.server;

import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;

/** The bytes that a server's connections borrow, first come first served. Any thread. */
final class BufferBudget {
  /** A connection that waits its turn. */
  interface Borrower {
    /** The bytes are now its own. Called on any thread, and must only hand the news on. */
    void granted(long bytes);
  }

  private final long totalBytes;
  private final Map<Borrower, Long> waiting = new LinkedHashMap<>();
  private long freeBytes;

  BufferBudget(long totalBytes) {
    this.totalBytes = totalBytes;
    this.freeBytes = totalBytes;
  }

  /** Takes the bytes now, or returns false and grants them later. */
  synchronized boolean borrow(Borrower borrower, long bytes) {
    if (waiting.isEmpty() && bytes <= freeBytes) {
      freeBytes -= bytes;
      return true;
    }
    waiting.put(borrower, bytes);
    return false;
  }

  synchronized void giveBack(long bytes) {
    freeBytes += bytes;
    if (!waiting.isEmpty()) {
      grant();
    }
  }

  synchronized void stopWaiting(Borrower borrower) {
    waiting.remove(borrower);
    grant();
  }

  synchronized boolean isWantedByOtherThan(Borrower borrower) {
    return waiting.size() > (waiting.containsKey(borrower) ? 1 : 0);
  }

  synchronized long borrowedBytes() {
    return totalBytes - freeBytes;
  }

  private void grant() {
    for (Iterator<Map.Entry<Borrower, Long>> line = waiting.entrySet().iterator();
        line.hasNext(); ) {
      Map.Entry<Borrower, Long> first = line.next();
      if (first.getValue() > freeBytes) {
        return;
      }
      freeBytes -= first.getValue();
      first.getKey().granted(first.getValue());
      line.remove();
    }
  }
}
