package dev.craid.raid.member;

import dev.craid.md.Superblock;
import dev.craid.support.error.Refusal;

/**
 * What an array's {@code resync_offset} says, as Linux reads it: all before that offset is in sync.
 *
 * <ul>
 *   <li>While writes are under way it is zero, unless a log covers them.
 *   <li>With a partial parity log, zero leaves it to the log to say whether the array is in sync.
 *       So a resync that has not got far is stored as one page, and read as none.
 *   <li>A mirror with a bitmap goes by its bits alone, and raid0 is always clean.
 * </ul>
 */
public final class DirtyMark {
  /** For a new array with a partial parity log, whose first page is zeros on every member. */
  public static final long FIRST_PAGE_SECTORS = 8;

  /** In place of an offset: the whole array. */
  public static final long ALL_BYTES = Long.MAX_VALUE;

  private DirtyMark() {}

  /** Whether the array counts on the mark, so that its owner keeps that up to date. */
  public static boolean isKept(Roster roster) {
    return roster.hasParity() || (!roster.hasBitmap() && roster.superblock().level() != 0);
  }

  public static boolean isClean(Roster roster) {
    return roster.superblock().resyncOffsetSectors() == Superblock.MAX_SECTOR;
  }

  public static boolean leavesItToPpl(Roster roster) {
    return roster.superblock().hasPpl() && roster.superblock().resyncOffsetSectors() == 0;
  }

  /** How much of the array is in sync, once a log that can be trusted has been replayed. */
  public static long inSyncBytes(Roster roster) {
    if (roster.lacksJournal() || (roster.hasBitmap() && !roster.hasParity())) {
      return 0;
    }
    if (isClean(roster) || leavesItToPpl(roster) || !isKept(roster)) {
      return ALL_BYTES;
    }
    long sectors = roster.superblock().resyncOffsetSectors();
    long endSectors = roster.layout().syncLayout().arraySizeBytes() / Member.SECTOR_BYTES;
    return sectors <= FIRST_PAGE_SECTORS || sectors > endSectors
        ? 0
        : wholePages(sectors) * Member.SECTOR_BYTES;
  }

  /** For an array whose writes have all ended and been flushed. */
  public static Roster idle(Roster roster, long inSyncBytes) throws Refusal {
    if (inSyncBytes >= roster.layout().syncLayout().arraySizeBytes()) {
      return with(roster, Superblock.MAX_SECTOR);
    }
    long sectors = wholePages(inSyncBytes / Member.SECTOR_BYTES);
    return with(
        roster, roster.superblock().hasPpl() ? Math.max(sectors, FIRST_PAGE_SECTORS) : sectors);
  }

  /** As it must be stored before a write. */
  public static Roster busy(Roster roster, long inSyncBytes) throws Refusal {
    if (roster.superblock().level() == 0) {
      return roster;
    }
    Roster idle = idle(roster, inSyncBytes);
    boolean logged =
        roster.journal().isPresent() || (roster.superblock().hasPpl() && !isClean(idle));
    return logged ? idle : with(roster, 0);
  }

  private static long wholePages(long sectors) {
    return sectors / FIRST_PAGE_SECTORS * FIRST_PAGE_SECTORS;
  }

  private static Roster with(Roster roster, long sectors) throws Refusal {
    return roster.withSuperblock(
        roster.superblock().toBuilder().resyncOffsetSectors(sectors).build());
  }
}
