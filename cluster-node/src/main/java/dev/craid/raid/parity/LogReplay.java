package dev.craid.raid.parity;

import dev.craid.disk.BlockingIo;
import dev.craid.md.PplArea;
import dev.craid.md.Superblock;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.journal.JournalReplay;
import dev.craid.raid.parity.ppl.PplReplay;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;

/** Closes the write hole that an array's last owner may have left, from its log. */
public final class LogReplay {
  private LogReplay() {}

  /**
   * Safe to repeat. On return the members are durably consistent and the logs are empty.
   *
   * @param force whether to go past rows that cannot be read
   * @return for a journal, the tail that its superblock must name before the next write
   */
  public static OptionalLong run(BlockingIo io, Roster roster, boolean force) throws IOException {
    Optional<Member> journal = roster.journal();
    if (journal.isEmpty() && !roster.superblock().hasPpl()) {
      return OptionalLong.empty();
    }
    var rows = new RowIo(io, roster, Set.of(), (_, _, _) -> {});
    boolean clean = roster.superblock().resyncOffsetSectors() == Superblock.MAX_SECTOR;
    if (journal.isPresent()) {
      var replay = new JournalReplay(rows, journal.get());
      replay.run(clean, force);
      flush(io, roster);
      return OptionalLong.of(replay.restart());
    }
    if (!clean) {
      PplReplay.run(io, roster, force);
      flush(io, roster);
    }
    Waits.forEach(
        roster.writable(), member -> () -> PplArea.of(member.stored()).clear(io, member.disk()));
    return OptionalLong.empty();
  }

  private static void flush(BlockingIo io, Roster roster) throws IOException {
    Waits.all(roster.writable().stream().map(member -> io.startFlush(member.disk())).toList());
  }
}
