package dev.craid.raid.path;

import dev.craid.support.task.Chain;
import java.util.List;
import java.util.stream.Stream;

/**
 * Starts overlapping writes one after another, in the order of their arrival on any connection.
 * Otherwise they could land in a different order on each copy, and a stalled write could overwrite
 * the one that its client sent in its place.
 */
public final class WriteOrder {
  /** No write crosses a multiple of this, so each belongs to one stripe of the table. */
  public static final long REGION_BYTES = 4 << 20;

  private static final int STRIPES = 256;

  /** A write's place in the order. */
  public abstract static class Turn extends Chain.Link<Turn> {
    public final long offsetBytes;
    public final long lengthBytes;
    private int earlierOverlaps;

    protected Turn(long offsetBytes, long lengthBytes) {
      this.offsetBytes = offsetBytes;
      this.lengthBytes = lengthBytes;
    }

    /** The writes that this one waited for have ended. Called on any loop; must not block. */
    protected abstract void begin();

    private boolean overlaps(Turn other) {
      return offsetBytes < other.offsetBytes + other.lengthBytes
          && other.offsetBytes < offsetBytes + lengthBytes;
    }
  }

  private final List<Chain<Turn>> stripes;

  public WriteOrder() {
    this(STRIPES);
  }

  private WriteOrder(int count) {
    stripes = Stream.generate(() -> new Chain<Turn>()).limit(count).toList();
  }

  /** For writes that may cross regions. They all share one lock. */
  public static WriteOrder ofAnyLength() {
    return new WriteOrder(1);
  }

  /** Returns whether the write may start now. If not, it is begun later. */
  public boolean enter(Turn turn) {
    Chain<Turn> stripe = stripeOf(turn);
    synchronized (stripe) {
      for (Turn earlier = stripe.first(); earlier != null; earlier = earlier.next()) {
        if (earlier.overlaps(turn)) {
          turn.earlierOverlaps++;
        }
      }
      stripe.add(turn);
      return turn.earlierOverlaps == 0;
    }
  }

  public void leave(Turn turn) {
    Chain<Turn> stripe = stripeOf(turn);
    synchronized (stripe) {
      for (Turn later = turn.next(); later != null; later = later.next()) {
        if (later.overlaps(turn) && --later.earlierOverlaps == 0) {
          later.begin();
        }
      }
      stripe.remove(turn);
    }
  }

  private Chain<Turn> stripeOf(Turn turn) {
    return stripes.get((int) (turn.offsetBytes / REGION_BYTES % stripes.size()));
  }
}
