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

  synchronized boolean since(long nanos) {
    return open > 0 || endedNanos - nanos > 0;
  }
}
