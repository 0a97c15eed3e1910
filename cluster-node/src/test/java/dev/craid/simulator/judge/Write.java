package dev.craid.simulator.judge;

/** A client's write, and what has been promised about it. Times are ticks of its history. */
public final class Write {
  static final long NEVER = Long.MAX_VALUE;

  public final long value;

  public final int firstSector;
  public final int sectors;

  /** The export that took it. One export orders the overlapping writes of all its connections. */
  final Object export;

  final long began;

  /** From then on no part of it may land. */
  long ended = NEVER;

  /** When its client closed the connection. */
  long cancelled = NEVER;

  boolean acknowledged;
  boolean failed;
  boolean durable;

  /** Whether the array's owner went down before it was durable. */
  boolean caughtInCrash;

  /** If it was never answered: the node that knows of its node's loss. */
  Object witness;

  Write(long value, int firstSector, int sectors, Object export, long began) {
    this.value = value;
    this.firstSector = firstSector;
    this.sectors = sectors;
    this.export = export;
    this.began = began;
  }

  boolean precedes(Write later) {
    return ended < later.began || (export.equals(later.export) && cancelled < later.began);
  }

  @Override
  public String toString() {
    String state =
        durable ? "durable" : acknowledged ? "acknowledged" : failed ? "failed" : "in doubt";
    return "%s (%s%s, %d to %s)"
        .formatted(
            Stamps.describe(value),
            state,
            caughtInCrash ? ", in a crash" : "",
            began,
            ended == NEVER ? "now" : ended);
  }
}
