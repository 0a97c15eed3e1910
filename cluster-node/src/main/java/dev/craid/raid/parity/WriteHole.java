package dev.craid.raid.parity;

import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapSlot;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.layout.Stripe;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.ParityTrust;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/**
 * The write hole is open where a missing member holds data, and the parity that would stand in for
 * it is not known to fit. Nodes and {@code export} both ask here, and nothing is written.
 */
public final class WriteHole {
  /** Bounds what a start reads of each member. Reads of the rest are checked as they come. */
  private static final long MAX_WITNESS_BYTES = 256 << 20;

  private static final int PIECE_BYTES = 1 << 20;

  private final RowIo rows;
  private long witnessBytes;

  private WriteHole(RowIo rows) {
    this.rows = rows;
  }

  public static boolean isOpen(Roster roster, LogReplay replay) throws IOException {
    if (!roster.hasParity() || !roster.isDegraded()) {
      return false;
    }
    UnsyncedRanges unsynced = unsynced(replay.io(), roster);
    if (!replay.canBeTrusted(roster)) {
      unsynced.add(Extent.ALL);
    }
    var hole =
        new WriteHole(
            new RowIo(replay.io(), roster, Set.of(), new ParityTrust(unsynced), (_, _, _) -> {}));
    for (Extent range : unsynced.within(new Extent(0, roster.layout().memberSizeBytes()))) {
      if (hole.lacksSource(range)) {
        return true;
      }
    }
    return false;
  }

  /** Where the dirty mark and the bitmap of an array that nobody runs leave its parity in doubt. */
  public static UnsyncedRanges unsynced(BlockingIo io, Roster roster) throws IOException {
    var unsynced = new UnsyncedRanges();
    if (DirtyMark.inSyncBytes(roster) != DirtyMark.ALL_BYTES) {
      BitmapSlot slot = new BitmapArea(io).ownAtAssembly(roster, 0);
      long chunkBytes = slot.header().chunkBytes();
      slot.bits().stream()
          .forEach(chunk -> unsynced.add(new Extent(chunk * chunkBytes, (chunk + 1) * chunkBytes)));
      unsynced.resynced(new Extent(0, DirtyMark.inSyncBytes(roster)));
    }
    return unsynced;
  }

  /** Whether a member that is missing holds data, and not just parity, in the stripe. */
  public static boolean lacksData(RowIo rows, long memberOffset) {
    Stripe stripe = rows.layout.stripeAt(memberOffset);
    return !IntStream.range(0, stripe.dataDisks()).map(stripe::dataRole).allMatch(rows::canRead);
  }

  /** Whether no parity is left over, and some stripes need theirs. A raid4's may not. */
  public static boolean leavesNothingToResync(Roster roster) {
    if (!(roster.layout() instanceof ParityLayout layout)
        || roster.inSync().size() > layout.dataDisks()) {
      return false;
    }
    return LongStream.range(0, layout.raidDisks())
        .mapToObj(stripe -> layout.stripeAt(stripe * layout.chunkBytes()).parityRoles())
        .anyMatch(parity -> roster.inSync().stream().map(Member::role).anyMatch(parity::contains));
  }

  /** Whether the owner's death now might leave a hole, for all that its superblocks tell. */
  public static boolean mayOpenAtACrash(Roster roster) {
    return roster.layout() instanceof ParityLayout layout
        && roster.isDegraded()
        && (roster.inSync().size() > layout.dataDisks() || leavesNothingToResync(roster))
        && DirtyMark.inSyncBytes(roster) != DirtyMark.ALL_BYTES;
  }

  private boolean lacksSource(Extent range) throws IOException {
    ParityLayout layout = rows.layout;
    boolean hasWitness =
        IntStream.range(0, layout.raidDisks()).filter(rows::canRead).count() > layout.dataDisks();
    // The roles rotate, so one turn shows them all.
    long endBytes =
        hasWitness
            ? range.endBytes()
            : Math.min(
                range.endBytes(),
                range.startBytes() + (long) layout.raidDisks() * layout.chunkBytes());
    for (long at = range.startBytes(); at < endBytes && witnessBytes < MAX_WITNESS_BYTES; ) {
      int length = (int) Math.min(PIECE_BYTES, Math.min(endBytes - at, layout.runBytes(at)));
      try (Row row = rows.blank(at, length)) {
        witnessBytes += hasWitness ? length : 0;
        if (lacksData(rows, at) && (!hasWitness || isDisputed(row))) {
          return true;
        }
      }
      at += length;
    }
    return false;
  }

  private boolean isDisputed(Row row) throws IOException {
    return !rows.readAround(row, row.dataRoles().filter(role -> !rows.canRead(role)).toArray())
        .isEmpty();
  }
}
