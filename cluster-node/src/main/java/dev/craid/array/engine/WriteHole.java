package dev.craid.array.engine;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.disk.BlockingIo;
import dev.craid.md.Superblock;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.LogReplay;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.BitSet;
import java.util.OptionalLong;

/** Keeps a parity array that has crashed from serving data that its parity only guesses at. */
public final class WriteHole {
  private static final String WAY_OUT =
      "with craid node --start-dirty-degraded, or on a node that runs, craid assemble --force";

  private WriteHole() {}

  /** Before anything is written. */
  public static void requireClosable(Roster roster, BitmapArea area) throws IOException {
    if (!roster.hasParity()) {
      return;
    }
    if (roster.lacksJournal()) {
      throw Refusal.precondition(
          "its journal is missing, and may hold writes that the members lack; make it reachable, or give those writes up "
              + WAY_OUT);
    }
    if (roster.isDegraded()
        && roster.superblock().resyncOffsetSectors() != Superblock.MAX_SECTOR
        && !area.ownAtAssembly(roster, 0).bits().isEmpty()) {
      throw Refusal.precondition(
          "it is dirty and degraded, so blocks of the missing member may be computed wrongly (the write hole); make that member reachable, or accept the risk "
              + WAY_OUT);
    }
  }

  /**
   * Replays the array's log, if it has one. The caller holds the token, and nothing is served yet.
   */
  static void close(ArrayMetadata metadata, BlockingIo io, boolean force) throws IOException {
    boolean hadJournal = metadata.roster().journal().isPresent();
    if (!hadJournal && !metadata.roster().superblock().hasPpl()) {
      return;
    }
    OptionalLong tailBytes;
    // A journal that is recorded as faulty is never looked at again, so that takes the operator's
    // word.
    metadata.requireJournal(hadJournal && !force);
    try {
      if (!metadata.roster().isStored()) {
        // An absent member must be faulty before it misses a write.
        metadata.update(roster -> roster);
      }
      tailBytes = metadata.faults().retrying(() -> LogReplay.run(io, metadata.roster(), force));
    } catch (MemberFailure | RowIo.UnreadableRow | ArrayMetadata.JournalRequired e) {
      throw Refusal.precondition(
          "its %s cannot be replayed (%s); mend that disk, or give up what cannot be read %s"
              .formatted(hadJournal ? "journal" : "log", e.getMessage(), WAY_OUT));
    } finally {
      metadata.requireJournal(false);
    }
    if (tailBytes.isPresent()) {
      metadata.update(
          roster ->
              roster
                  .journal()
                  .map(journal -> roster.with(journal.withRecoveryOffset(tailBytes.getAsLong())))
                  .orElse(roster));
    } else if (hadJournal) {
      // The members may hold half of a replay.
      var all = new BitSet();
      all.set(0, metadata.live().view().bitmap().geometry().chunks());
      metadata.live().view().bitmap().merge(all);
    }
  }
}
