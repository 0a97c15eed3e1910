package dev.craid.array;

import dev.craid.bitmap.BitmapArea;
import dev.craid.disk.BlockingIo;
import dev.craid.error.Refusal;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.member.Roster;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.stripe.LogReplay;
import java.io.IOException;
import java.util.OptionalLong;

/** Keeps a parity array that has crashed from serving data that its parity only guesses at. */
final class WriteHole {
  private static final String WAY_OUT =
      "with craid assemble --force or craid node --start-dirty-degraded";

  private WriteHole() {}

  /** Before anything is written. */
  static void requireClosable(Roster roster, BitmapArea area) throws IOException {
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
  static void close(ArrayMetadata metadata, BlockingIo io) throws IOException {
    if (metadata.roster().journal().isEmpty() && !metadata.roster().superblock().hasPpl()) {
      return;
    }
    metadata.update(roster -> roster); // An absent member must be faulty before it misses a write.
    OptionalLong tailBytes = metadata.faults().retrying(() -> LogReplay.run(io, metadata.roster()));
    if (tailBytes.isPresent()) {
      metadata.update(
          roster ->
              roster
                  .journal()
                  .map(journal -> roster.with(journal.withRecoveryOffset(tailBytes.getAsLong())))
                  .orElse(roster));
    }
    if (metadata.roster().journal().isEmpty()
        && metadata.roster().superblock().has(Feature.JOURNAL)) {
      throw Refusal.precondition(
          "its journal failed while it was replayed, and writes in it may be lost; assemble it again to go on without them");
    }
  }
}
