package dev.craid.array.engine;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.disk.BlockingIo;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.LogReplay;
import dev.craid.raid.parity.WriteHole;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import java.io.IOException;

/** What a parity array's new owner does about the last one's writes, before it serves any. */
public final class ParityStart {
  private static final String WAY_OUT =
      "with craid node --start-dirty-degraded, or on a node that runs, craid assemble --force";

  private ParityStart() {}

  /** The note is as the last nodes left it. */
  public static LogReplay replayFor(BlockingIo io, Roster roster, ArrayNote note, boolean force) {
    boolean ranHere = note.getMembersCount() > 0 && note.getEvents() == roster.events();
    return new LogReplay(io, new LogReplay.LastRun(ranHere, note.getJournalWriteBack()), force);
  }

  /**
   * Before anything is written, while an absent member can still come back as it is. Returns the
   * note for the next owner: a bitmap's hole stays open, and the operator is asked about it once.
   */
  public static ArrayNote requireNoHole(Roster roster, ArrayNote note, LogReplay replay)
      throws IOException {
    if (roster.lacksJournal() && !replay.isForced()) {
      throw Refusal.precondition(
          "its journal is missing, and may hold writes that the members lack; make it reachable, or give those writes up "
              + WAY_OUT);
    }
    boolean open = WriteHole.isOpen(roster, replay);
    if (open && !replay.isForced() && !(roster.hasBitmap() && note.getWriteHoleAccepted())) {
      throw Refusal.precondition(
          "it is dirty and degraded, so blocks of the missing member may be computed wrongly (the write hole); make that member reachable, or %s %s"
              .formatted(
                  roster.hasBitmap() ? "give up its blocks in the dirty chunks" : "accept the risk",
                  WAY_OUT));
    }
    return note.toBuilder().setWriteHoleAccepted(open && roster.hasBitmap()).build();
  }

  /** Replays the array's log, if it has one. The caller holds the token. */
  static void run(ArrayMetadata metadata, LogReplay replay) throws IOException {
    Roster found = metadata.roster();
    boolean hadJournal = found.journal().isPresent();
    WriteIntentBitmap bitmap = metadata.live().view().bitmap();
    // A journal that is recorded as faulty is never looked at again, so that takes the operator's
    // word.
    metadata.requireJournal(hadJournal && !replay.isForced());
    try {
      if (hadJournal || found.superblock().hasPpl()) {
        replay(metadata, replay);
      }
    } catch (MemberFailure
        | RowIo.UnreadableRow
        | ArrayMetadata.JournalRequired
        | LogReplay.LostWrites e) {
      throw Refusal.precondition(
          "its %s cannot be replayed (%s); mend that disk, or give up what cannot be read %s"
              .formatted(hadJournal ? "journal" : "log", e.getMessage(), WAY_OUT));
    } finally {
      metadata.requireJournal(false);
    }
    if (hadJournal && metadata.roster().journal().isEmpty()) {
      bitmap.resync(Extent.ALL); // The members may hold half of a replay.
    }
    // Without a bitmap nothing tells the few rows that may be wrong from all the others.
    if (replay.isForced() && found.isDegraded() && !found.hasBitmap()) {
      bitmap.unsynced().acceptGuesses();
    }
  }

  private static void replay(ArrayMetadata metadata, LogReplay replay) throws IOException {
    if (!metadata.roster().isStored()) {
      metadata.update(
          roster -> roster); // An absent member must be faulty before it misses a write.
    }
    LogReplay.Replayed replayed = metadata.faults().retrying(() -> replay.run(metadata.roster()));
    WriteIntentBitmap bitmap = metadata.live().view().bitmap();
    replayed.unsynced().forEach(bitmap::resync);
    // What the log could not settle is in the superblocks before the log is emptied.
    metadata.update(
        roster -> replayed.applyTo(DirtyMark.idle(roster, bitmap.unsynced().startBytes())));
    metadata.faults().retryingJob(() -> replay.empty(metadata.roster(), replayed));
  }
}
