package dev.craid.raid.bitmap;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import dev.craid.support.volume.Extent;
import java.util.List;

/**
 * Where an array's redundancy is not known to fit its data, in offsets of the sync layout.
 *
 * <p>A range leaves only when a resync or a write has made it fit. One that a resync had to give up
 * for lack of a member is a hole, and stays. No method blocks for long.
 */
public final class UnsyncedRanges {
  /** Past this, scattered writes are not noted, and a new hole is joined to the last. */
  private static final int MAX_RANGES = 100_000;

  private final RangeSet<Long> pending = TreeRangeSet.create();
  private final RangeSet<Long> holes = TreeRangeSet.create();
  private volatile boolean empty = true;
  private volatile boolean guessesAccepted;

  public boolean isEmpty() {
    return empty;
  }

  public boolean overlaps(long offsetBytes, long lengthBytes) {
    if (empty) {
      return false;
    }
    Range<Long> range = Range.closedOpen(offsetBytes, offsetBytes + lengthBytes);
    synchronized (this) {
      return pending.intersects(range) || holes.intersects(range);
    }
  }

  /** Whether the operator has accepted guesses, until all that is not in sync now is dealt with. */
  public boolean guessesAccepted() {
    return guessesAccepted;
  }

  public synchronized void acceptGuesses() {
    guessesAccepted = !empty;
  }

  /** The parts of the extent that are not in sync, in order. */
  public synchronized List<Extent> within(Extent extent) {
    RangeSet<Long> both = TreeRangeSet.create(pending.subRangeSet(rangeOf(extent)));
    both.addAll(holes.subRangeSet(rangeOf(extent)));
    return extentsOf(both);
  }

  public synchronized List<Extent> holes() {
    return extentsOf(holes);
  }

  /** All before this offset is in sync. {@link Long#MAX_VALUE} if everything is. */
  public synchronized long startBytes() {
    return Math.min(startOf(pending), startOf(holes));
  }

  public synchronized void add(Extent extent) {
    pending.add(rangeOf(extent));
    holes.remove(rangeOf(extent));
    changed();
  }

  /** A resync has passed the extent. The holes that it found there stay. */
  public synchronized void resynced(Extent extent) {
    pending.remove(rangeOf(extent));
    changed();
  }

  /** Turns what is not in sync within the extent into holes. */
  public synchronized void giveUp(Extent extent) {
    if (holes.asRanges().size() >= MAX_RANGES
        && overlaps(extent.startBytes(), extent.lengthBytes())) {
      holes.add(rangeOf(new Extent(holes.span().upperEndpoint(), extent.startBytes())));
    }
    if (!guessesAccepted) {
      holes.addAll(pending.subRangeSet(rangeOf(extent)));
    }
    resynced(extent);
  }

  /** A write has given the extent redundancy that was made from its data alone. */
  public void rewritten(Extent extent) {
    if (empty) {
      return;
    }
    synchronized (this) {
      if (pending.asRanges().size() + holes.asRanges().size() < MAX_RANGES) {
        holes.remove(rangeOf(extent));
        resynced(extent);
      }
    }
  }

  private void changed() {
    empty = pending.isEmpty() && holes.isEmpty();
    guessesAccepted = guessesAccepted && !empty;
  }

  private static long startOf(RangeSet<Long> ranges) {
    return ranges.isEmpty() ? Long.MAX_VALUE : ranges.span().lowerEndpoint();
  }

  private static Range<Long> rangeOf(Extent extent) {
    return Range.closedOpen(extent.startBytes(), Math.max(extent.startBytes(), extent.endBytes()));
  }

  private static List<Extent> extentsOf(RangeSet<Long> ranges) {
    return ranges.asRanges().stream()
        .map(range -> new Extent(range.lowerEndpoint(), range.upperEndpoint()))
        .toList();
  }
}
