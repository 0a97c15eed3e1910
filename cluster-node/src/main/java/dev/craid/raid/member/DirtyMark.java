package dev.craid.raid.member;

import dev.craid.md.Superblock;
import dev.craid.support.error.Refusal;

/**
 * What an array's {@code resync_offset} says, by how the array survives a crash.
 *
 * <ul>
 *   <li>raid0 is always clean, and so is an array with a journal once its parity is right.
 *   <li>With a partial parity log, zero means that the log will do. Any other offset needs a
 *       resync.
 *   <li>All others are dirty while they run.
 * </ul>
 */
public final class DirtyMark {
  /** For a new array with a partial parity log, whose first page is zeros on every member. */
  public static final long FIRST_PAGE_SECTORS = 8;

  private DirtyMark() {}

  /** For an array without a bitmap: whether all of it needs a resync at assembly. */
  public static boolean needsResync(Roster roster) {
    long offset = roster.lacksJournal() ? 0 : roster.superblock().resyncOffsetSectors();
    return offset != Superblock.MAX_SECTOR
        && roster.superblock().level() != 0
        && !(roster.superblock().hasPpl() && offset == 0);
  }

  /** As it must be stored before the first write. */
  public static Roster running(Roster roster) throws Refusal {
    boolean stays =
        roster.superblock().level() == 0
            || roster.journal().isPresent()
            || (roster.superblock().hasPpl() && needsResync(roster));
    return stays ? roster : with(roster, 0);
  }

  /**
   * For a running array whose parity is right and flushed, so that its log is enough from now on.
   */
  public static Roster resynced(Roster roster) throws Refusal {
    if (roster.journal().isPresent()) {
      return clean(roster);
    }
    return roster.superblock().hasPpl() ? with(roster, 0) : roster;
  }

  /** For a running array with a row that its log will not mend. */
  public static Roster unsynced(Roster roster) throws Refusal {
    return with(roster, roster.superblock().hasPpl() ? FIRST_PAGE_SECTORS : 0);
  }

  public static Roster clean(Roster roster) throws Refusal {
    return with(roster, Superblock.MAX_SECTOR);
  }

  private static Roster with(Roster roster, long sectors) throws Refusal {
    return roster.withSuperblock(
        roster.superblock().toBuilder().resyncOffsetSectors(sectors).build());
  }
}
