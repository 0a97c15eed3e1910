package dev.craid.raid.parity.ppl;

import dev.craid.disk.BlockingIo;
import dev.craid.md.FormatException;
import dev.craid.md.PplArea;
import dev.craid.md.PplHeader;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;

/** Makes the parity right again where the partial parity logs say that a write was under way. */
public final class PplReplay {
  private static final int PAGE_BYTES = 4096;

  private final RowIo rows;
  private final Roster roster;
  private final UnsyncedRanges unsynced = new UnsyncedRanges();
  private long rebuildFromBytes = Long.MAX_VALUE;

  public PplReplay(RowIo rows, Roster roster) {
    this.rows = rows;
    this.roster = roster;
  }

  public void run(PplScan scan) throws IOException {
    for (PplScan.Logged logged : scan.logged()) {
      replay(logged.member(), logged.entry(), logged.partial().array());
    }
  }

  /** The rows whose parity could not be made to fit. */
  public List<Extent> unsynced() {
    return unsynced.within(Extent.ALL);
  }

  /** The first row that a member which is being built could not be given. */
  public long rebuildFromBytes() {
    return rebuildFromBytes;
  }

  /**
   * Starts the member's log anew, with an entry that only has one page of parity computed again.
   * Neither Linux nor craid would trust logs that are all empty.
   */
  public static void restart(BlockingIo io, Roster roster, Member member) throws IOException {
    var layout = (ParityLayout) roster.layout();
    List<PplHeader.Entry> entries =
        LongStream.iterate(
                0,
                offset -> offset < layout.memberSizeBytes(),
                offset -> offset + layout.chunkBytes())
            .limit(layout.raidDisks())
            .filter(offset -> layout.stripeAt(offset).p() == member.role())
            .limit(1)
            .mapToObj(
                offset ->
                    new PplHeader.Entry(
                        layout.dataOffsetBytes(offset, 0) / Member.SECTOR_BYTES,
                        0,
                        PAGE_BYTES * layout.dataDisks(),
                        member.role(),
                        0))
            .toList();
    PplArea.of(member.stored()).restart(io, member.disk(), entries);
  }

  private void replay(Member logger, PplHeader.Entry entry, byte[] partial) throws IOException {
    ParityLayout layout = rows.layout;
    int length = partial.length > 0 ? partial.length : entry.dataBytes() / layout.dataDisks();
    long offset = entry.dataSector() * Member.SECTOR_BYTES;
    if (entry.dataSector() < 0
        || entry.dataSector() >= layout.arraySizeBytes() / Member.SECTOR_BYTES
        || length <= 0
        || length % Member.SECTOR_BYTES != 0
        || length > layout.runBytes(offset)
        || entry.dataBytes() < length
        || entry.dataBytes() % length != 0
        || layout.dataIndex(offset) + entry.dataBytes() / length > layout.dataDisks()
        || layout.stripeAt(layout.memberOffsetBytes(offset, 0)).p() != logger.role()) {
      throw new FormatException(
          logger.disk()
              + ": the partial parity log has an entry that craid does not understand; replay it under Linux");
    }
    try (Row row = rows.blank(layout.memberOffsetBytes(offset, 0), length)) {
      int first = layout.dataIndex(offset);
      int[] changed =
          IntStream.range(first, first + entry.dataBytes() / length)
              .map(row.stripe::dataRole)
              .toArray();
      // Without a chunk that was being written, any parity is as good as another.
      if (IntStream.of(changed).allMatch(rows::canRead)) {
        fitParity(row, changed, partial);
      }
      for (Member member : roster.beingBuilt()) {
        catchUp(member, row);
      }
    }
  }

  /** A sector that cannot be read is dealt with as if its member were missing. */
  private void fitParity(Row row, int[] changed, byte[] partial) throws IOException {
    BitSet flawed = rows.fetch(row, IntStream.of(changed));
    BitSet lost = flawed.isEmpty() ? new BitSet() : rows.readAround(row, changed);
    try (Row next = row.blank()) {
      ByteBuf sum = next.allocate(row.stripe.p()).setZero(0, row.lengthBytes).setBytes(0, partial);
      Parity.xor(
          Stream.concat(Stream.of(sum), IntStream.of(changed).mapToObj(row::get)).toList(), sum);
      flawed.stream().forEach(role -> next.share(role, row));
      for (Extent run :
          SectorSets.runs(SectorSets.without(SectorSets.all(row.lengthBytes), lost))) {
        try (Row part = next.part(run)) {
          Waits.all(rows.startWrite(part, false));
        }
      }
    }
    SectorSets.runs(lost)
        .forEach(
            run ->
                unsynced.add(
                    new Extent(
                        row.offsetBytes + run.startBytes(), row.offsetBytes + run.endBytes())));
  }

  /** The write may have missed a member that is being built, before its checkpoint. */
  private void catchUp(Member member, Row range) throws IOException {
    try (Row row = range.blank()) {
      rows.read(row, new int[] {member.role()});
      byte[] bytes = ByteBufUtil.getBytes(row.get(member.role()), 0, row.lengthBytes);
      Waits.get(
          rows.io.startWrite(
              member.disk(), member.dataOffsetBytes() + row.offsetBytes, bytes, false));
    } catch (RowIo.UnreadableRow _) {
      rebuildFromBytes = Math.min(rebuildFromBytes, range.offsetBytes);
    }
  }
}
