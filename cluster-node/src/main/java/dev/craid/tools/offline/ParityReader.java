package dev.craid.tools.offline;

import dev.craid.disk.BlockingIo;
import dev.craid.md.Superblock;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.LogReplay;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.error.Refusal;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.BitSet;
import java.util.Set;
import java.util.function.BiConsumer;

/** Reads the data of a parity array that no node runs. Its members take writes in memory only. */
final class ParityReader {

  private final RowIo rows;

  /** Replays the array's log. With {@code force}, what would be a refusal is a warning. */
  ParityReader(BlockingIo io, Roster roster, boolean force, BiConsumer<String, String> warn)
      throws IOException {
    String risk = "";
    if (roster.lacksJournal()) {
      risk = "the journal is not listed, and may hold writes that the members lack";
    } else if (roster.isDegraded()
        && roster.superblock().resyncOffsetSectors() != Superblock.MAX_SECTOR
        && !new BitmapArea(io).ownAtAssembly(roster, 0).bits().isEmpty()) {
      risk =
          "the array is dirty and degraded, so blocks of a missing member may be computed wrongly";
    }
    if (!risk.isEmpty() && !force) {
      throw Refusal.precondition(risk + "; list that disk too, or add --force");
    } else if (!risk.isEmpty()) {
      warn.accept("write hole", risk);
    }
    var _ = LogReplay.run(io, roster, force);
    rows =
        new RowIo(
            io,
            roster,
            Set.of(),
            (failure, _, _) ->
                warn.accept(failure.disk().address(), failure.getMessage() + "; using parity"));
  }

  /** Fills the buffer from within one chunk. Returns the sectors that have no source. */
  BitSet read(long arrayOffset, ByteBuf to) throws IOException {
    try (Row row = rows.blank(rows.layout.memberOffsetBytes(arrayOffset, 0), to.capacity())) {
      int role = rows.layout.role(arrayOffset, 0);
      BitSet lost = rows.readAround(row, new int[] {role}, true);
      to.setBytes(0, row.get(role), 0, to.capacity());
      return lost;
    }
  }
}
