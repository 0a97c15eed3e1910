package dev.craid.raid.parity;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.journal.JournalReplay;
import dev.craid.raid.parity.journal.JournalScan;
import dev.craid.raid.parity.ppl.PplReplay;
import dev.craid.raid.parity.ppl.PplScan;
import dev.craid.raid.parity.row.ParityTrust;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;

/**
 * Closes the write hole that an array's last owner may have left, from its log. Where the log
 * cannot vouch for the parity, that is left to a resync.
 */
public final class LogReplay {
  /**
   * What is known of the array's last run besides what its members say.
   *
   * @param byThisCluster whether craid wrote the superblocks last, and not Linux
   * @param wroteBack whether the journal alone may have writes that were acknowledged
   */
  public record LastRun(boolean byThisCluster, boolean wroteBack) {
    public static final LastRun UNKNOWN = new LastRun(false, false);
  }

  /**
   * What a replay leaves to do.
   *
   * @param unsynced the ranges whose parity may not fit
   * @param rebuildFromBytes where the members that are being built must go back to
   * @param journalTailBytes the tail that a journal's superblock must name before the next write
   * @param journalBadPage where the journal's log could not be followed, so that it is given up
   */
  public record Replayed(
      List<Extent> unsynced,
      long rebuildFromBytes,
      OptionalLong journalTailBytes,
      OptionalLong journalBadPage) {
    public Roster applyTo(Roster roster) {
      Roster next = roster;
      for (Member member : roster.beingBuilt()) {
        next =
            next.with(
                member.withRecoveryOffset(
                    Math.min(member.recoveryOffsetBytes(), rebuildFromBytes)));
      }
      for (Member journal : roster.journal().stream().toList()) {
        next =
            next.with(
                journal.withRecoveryOffset(journalTailBytes.orElse(journal.recoveryOffsetBytes())));
      }
      return next;
    }
  }

  /** What cannot be read of a journal may be the only copy of writes that were acknowledged. */
  public static final class LostWrites extends IOException {
    private static final long serialVersionUID = 1;

    LostWrites(MemberDisk journal) {
      super(journal + ": the journal's log is damaged, and may hold writes that the members lack");
    }
  }

  private final BlockingIo io;
  private final LastRun lastRun;
  private final boolean force;

  /** {@code force} gives up the writes that cannot be replayed. */
  public LogReplay(BlockingIo io, LastRun lastRun, boolean force) {
    this.io = io;
    this.lastRun = lastRun;
    this.force = force;
  }

  public boolean isForced() {
    return force;
  }

  /** Safe to repeat. On return the members are flushed, and the log can still be replayed again. */
  public Replayed run(Roster roster) throws IOException {
    var rows =
        new RowIo(
            io, roster, Set.of(), new ParityTrust(WriteHole.unsynced(io, roster)), (_, _, _) -> {});
    Optional<Member> journal = roster.journal();
    if (journal.isPresent()) {
      return replayJournal(roster, rows, journal.get());
    }
    if (!roster.superblock().hasPpl() || DirtyMark.isClean(roster)) {
      return new Replayed(List.of(), Long.MAX_VALUE, OptionalLong.empty(), OptionalLong.empty());
    }
    PplScan scan = new PplScan(io, roster);
    var replay = new PplReplay(rows, roster);
    replay.run(scan);
    flush(roster);
    return new Replayed(
        scan.vouches(lastRun.byThisCluster()) ? replay.unsynced() : List.of(Extent.ALL),
        replay.rebuildFromBytes(),
        OptionalLong.empty(),
        OptionalLong.empty());
  }

  /** Once the superblocks have what the replay left to do. */
  public void empty(Roster roster, Replayed replayed) throws IOException {
    Optional<Member> journal = roster.journal();
    if (journal.isPresent() && replayed.journalBadPage().isPresent()) {
      JournalReplay.giveUp(io, journal.get(), replayed.journalBadPage().getAsLong());
    } else if (roster.superblock().hasPpl()) {
      Waits.forEach(roster.writable(), member -> () -> PplReplay.restart(io, roster, member));
    }
  }

  BlockingIo io() {
    return io;
  }

  /** Whether the array's log, if it has one, tells of every write that may have been under way. */
  boolean canBeTrusted(Roster roster) throws IOException {
    Optional<Member> journal = roster.journal();
    if (journal.isPresent()) {
      return new JournalScan(io, roster, journal.get()).brokenPage().isEmpty();
    }
    return !roster.superblock().hasPpl()
        || DirtyMark.isClean(roster)
        || new PplScan(io, roster).vouches(lastRun.byThisCluster());
  }

  private Replayed replayJournal(Roster roster, RowIo rows, Member journal) throws IOException {
    var scan = new JournalScan(io, roster, journal);
    if (!force && scan.mayLoseWrites(lastRun.wroteBack())) {
      throw new LostWrites(journal.disk());
    }
    if (scan.brokenPage().isPresent()) {
      // A part of the log would put older data over what the rest of it has put on the members.
      return new Replayed(
          List.of(Extent.ALL), Long.MAX_VALUE, OptionalLong.empty(), scan.brokenPage());
    }
    var replay = new JournalReplay(rows, roster, scan);
    replay.run(force);
    if (!force && lastRun.wroteBack() && !replay.unsynced().isEmpty()) {
      throw new LostWrites(journal.disk());
    }
    flush(roster);
    return new Replayed(
        replay.unsynced(), Long.MAX_VALUE, OptionalLong.of(replay.restart()), OptionalLong.empty());
  }

  private void flush(Roster roster) throws IOException {
    Waits.all(roster.writable().stream().map(member -> io.startFlush(member.disk())).toList());
  }
}
