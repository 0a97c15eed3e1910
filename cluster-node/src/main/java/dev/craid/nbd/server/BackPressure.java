package dev.craid.nbd.server;

import dev.craid.disk.IoLoop;
import dev.craid.support.volume.Request.Kind;

/**
 * One connection's back-pressure. A request is charged from before its payload is taken in until
 * its reply has left for the socket. Used only on the connection's loop.
 */
final class BackPressure implements BufferBudget.Borrower {
  /** So a limit on bytes is a limit on requests too. */
  static final int MIN_COST_BYTES = 4096;

  /** Zeroing holds no data, but the volume splits it into pieces that each take room. */
  private static final int MAX_ZEROING_COST_BYTES = 8 << 20;

  private final BufferBudget shared;
  private final IoLoop loop;
  private final Runnable retry;
  private int requests;
  private long heldBytes;
  private long borrowedBytes;
  private boolean waiting;

  /** Runs {@code retry} when shared memory that a refused charge asked for has come. */
  BackPressure(BufferBudget shared, IoLoop loop, Runnable retry) {
    this.shared = shared;
    this.loop = loop;
    this.retry = retry;
  }

  static int costBytes(Kind kind, long lengthBytes) {
    return switch (kind) {
      case READ, WRITE -> Math.clamp(lengthBytes, MIN_COST_BYTES, NbdLimits.MAX_PAYLOAD_BYTES);
      case WRITE_ZEROES, DISCARD -> Math.clamp(lengthBytes, MIN_COST_BYTES, MAX_ZEROING_COST_BYTES);
      case FLUSH -> MIN_COST_BYTES;
    };
  }

  boolean tryCharge(int costBytes) {
    if (requests == NbdLimits.CONNECTION_REQUESTS
        || heldBytes + costBytes > NbdLimits.CONNECTION_BYTES) {
      return false;
    }
    long neededBytes = heldBytes + costBytes - NbdLimits.RESERVE_BYTES;
    if (neededBytes > borrowedBytes) {
      // A grant that fell short is not kept while waiting, so the next must cover all of it.
      giveBackSurplus();
      long missingBytes = neededBytes - borrowedBytes;
      waiting = waiting || !shared.borrow(this, missingBytes);
      if (waiting) {
        return false;
      }
      borrowedBytes += missingBytes;
    }
    requests++;
    heldBytes += costBytes;
    return true;
  }

  void refund(int count, long costBytes) {
    requests -= count;
    heldBytes -= costBytes;
    giveBackSurplus();
  }

  boolean isIdle() {
    return requests == 0;
  }

  boolean holdsUpOthers() {
    return borrowedBytes > 0 && shared.isWantedByOtherThan(this);
  }

  /** No more charges will come. */
  void close() {
    shared.stopWaiting(this);
  }

  @Override
  public void granted(long bytes) {
    loop.executeUnlessStopped(
        () -> {
          waiting = false;
          borrowedBytes += bytes;
          retry.run();
          giveBackSurplus();
        });
  }

  private void giveBackSurplus() {
    long surplusBytes = borrowedBytes - Math.max(0, heldBytes - NbdLimits.RESERVE_BYTES);
    if (surplusBytes > 0) {
      borrowedBytes -= surplusBytes;
      shared.giveBack(surplusBytes);
    }
  }
}
