package dev.craid.raid.parity.row;

import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.member.Member;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.util.BitSet;

/**
 * Parity is used only where it is known to fit its data: where no resync is due, or where a second
 * parity agrees with it. A data block that is computed anywhere else is a guess (safety rule 10).
 */
public final class ParityTrust {
  /** For parity that has just been written from a log. */
  public static final ParityTrust EVERYWHERE = new ParityTrust(new UnsyncedRanges());

  private final UnsyncedRanges unsynced;

  /** For one who keeps the resync away from the rows while it uses them. */
  public ParityTrust(UnsyncedRanges unsynced) {
    this.unsynced = unsynced;
  }

  /**
   * For a reader, whom a resync can overtake. Take it before the roster: a resync lists the parity
   * that it cannot mend, and only then counts the range as in sync.
   */
  public static ParityTrust asOfNow(UnsyncedRanges unsynced, Extent range) {
    if (unsynced.isEmpty() || unsynced.guessesAccepted()) {
      return EVERYWHERE;
    }
    var copy = new UnsyncedRanges();
    unsynced.within(range).forEach(copy::add);
    return new ParityTrust(copy);
  }

  boolean fits(Row row) {
    return !unsynced.overlaps(row.offsetBytes, row.lengthBytes);
  }

  /**
   * Fills in the blocks that the row lacks, which are no more than it has parity for. Returns the
   * sectors in which the data so computed is a guess.
   */
  BitSet complete(Row row) {
    boolean computesData = !row.dataRoles().allMatch(row::has);
    boolean hasWitness = row.roles().count() > row.stripe.dataDisks();
    Parity.complete(row);
    var guesses = new BitSet();
    if (!computesData || fits(row) || unsynced.guessesAccepted()) {
      return guesses;
    }
    for (Extent range :
        unsynced.within(new Extent(row.offsetBytes, row.offsetBytes + row.lengthBytes))) {
      guesses.or(
          SectorSets.of(
              new Extent(
                  range.startBytes() - row.offsetBytes, range.endBytes() - row.offsetBytes)));
    }
    return hasWitness ? disputed(row, guesses) : guesses;
  }

  /** The members have the range, with parity that was made from its data alone. */
  void rewritten(Extent range) {
    unsynced.rewritten(range);
  }

  /** The data was computed from P, so Q is the witness. */
  private static BitSet disputed(Row row, BitSet doubtful) {
    var disputed = new BitSet();
    int q = row.stripe.q();
    try (Row fresh = Parity.regenerated(row)) {
      doubtful.stream()
          .filter(sector -> !sectorOf(row.get(q), sector).equals(sectorOf(fresh.get(q), sector)))
          .forEach(disputed::set);
    }
    return disputed;
  }

  private static ByteBuf sectorOf(ByteBuf block, int sector) {
    return block.slice(sector * Member.SECTOR_BYTES, Member.SECTOR_BYTES);
  }
}
