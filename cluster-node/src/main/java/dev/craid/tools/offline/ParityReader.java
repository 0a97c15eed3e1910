package dev.craid.tools.offline;

import dev.craid.disk.BlockingIo;
import dev.craid.md.Superblock;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.LogReplay;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.error.Refusal;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Set;
import java.util.function.BiConsumer;

/** Reads the data of a parity array that no node runs. Its members take writes in memory only. */
final class ParityReader {
  private static final int BLOCK_BYTES = 4096;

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

  /** The range lies within one chunk. */
  byte[] read(long arrayOffset, int lengthBytes) throws IOException {
    try (Row row = rows.blank(rows.layout.memberOffsetBytes(arrayOffset, 0), lengthBytes)) {
      int role = rows.layout.role(arrayOffset, 0);
      rows.read(row, new int[] {role}, true);
      return ByteBufUtil.getBytes(row.get(role), 0, lengthBytes);
    } catch (RowIo.UnreadableRow _) {
      if (lengthBytes == BLOCK_BYTES) {
        throw Refusal.precondition(
            "byte %d can be neither read nor computed; list more members, or rescue these with ddrescue first"
                .formatted(arrayOffset));
      }
      // Each member may have its bad blocks in other places.
      ByteBuffer bytes = ByteBuffer.allocate(lengthBytes);
      while (bytes.hasRemaining()) {
        bytes.put(read(arrayOffset + bytes.position(), BLOCK_BYTES));
      }
      return bytes.array();
    }
  }
}
