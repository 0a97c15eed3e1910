package dev.craid.drill;

/** The times in which the drill itself is breaking something. They may overlap. */
final class Trouble {
  /** Ends one such time. */
  interface Span extends AutoCloseable {
    @Override
    void close();
  }

  private int open;
  private long endedNanos = System.nanoTime();

  synchronized Span begin() {
    open++;
    return this::end;
  }

  private synchronized void end() {
    open--;
    endedNanos = System.nanoTime();
  }

  synchronized boolean now() {
    return open > 0;
  }

  /** The given time, or the end of the last trouble if that is later, or now while one lasts. */
  synchronized long overAfter(long nanos) {
    return open > 0 ? System.nanoTime() : endedNanos - nanos > 0 ? endedNanos : nanos;
  }

  synchronized boolean since(long nanos) {
    return open > 0 || endedNanos - nanos > 0;
  }
}
