package dev.craid.tools.offline;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.LogReplay;
import dev.craid.raid.parity.WriteHole;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.ParityTrust;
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
    var replay = new LogReplay(io, LogReplay.LastRun.UNKNOWN, force);
    boolean open = WriteHole.isOpen(roster, replay);
    if (open || roster.lacksJournal()) {
      String risk =
          roster.lacksJournal()
              ? "the journal is not listed, and may hold writes that the members lack"
              : "the array is dirty and degraded, so blocks of a missing member may be computed wrongly";
      if (!force) {
        throw Refusal.precondition(risk + "; list that disk too, or add --force");
      }
      warn.accept("write hole", risk);
    }

    UnsyncedRanges unsynced = WriteHole.unsynced(io, roster);
    LogReplay.Replayed replayed;
    try {
      replayed = replay.run(roster);
    } catch (LogReplay.LostWrites e) {
      throw Refusal.precondition(e.getMessage() + "; add --force to do without them");
    }
    replayed.unsynced().forEach(unsynced::add);
    if (replayed.journalBadPage().isPresent()) {
      warn.accept(
          "journal", "the journal cannot be read; if it wrote back, the last writes are missing");
    }
    rows =
        new RowIo(
            io,
            roster,
            Set.of(),
            open ? ParityTrust.EVERYWHERE : new ParityTrust(unsynced),
            (failure, _, _) ->
                warn.accept(failure.disk().address(), failure.getMessage() + "; using parity"));
  }

  /** Fills the buffer from within one chunk. Returns the sectors that have no source. */
  BitSet read(long arrayOffset, ByteBuf to) throws IOException {
    try (Row row = rows.blank(rows.layout.memberOffsetBytes(arrayOffset, 0), to.capacity())) {
      int role = rows.layout.role(arrayOffset, 0);
      BitSet lost = rows.readAround(row, new int[] {role});
      to.setBytes(0, row.get(role), 0, to.capacity());
      return lost;
    }
  }
}
