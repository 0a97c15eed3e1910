package dev.craid.raid.member;

import dev.craid.md.BadBlockList;
import dev.craid.md.BadBlockPage;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import java.util.UUID;

/**
 * A member that this node has open: one with a role, a spare, or the journal.
 *
 * @param stored its superblock as last read or written
 * @param role its place in the layout; {@link Superblock#ROLE_SPARE} for a spare
 * @param recoveryOffsetBytes how much of a member that is being built is done and durable; for the
 *     journal, where its log starts
 * @param byBitmap whether it is being built from the dirty chunks alone, having the rest already
 * @param badBlockPage its bad-block list, on a page that has been written
 */
public record Member(
    MemberDisk disk,
    Superblock stored,
    State state,
    int role,
    long recoveryOffsetBytes,
    boolean byBitmap,
    boolean writeMostly,
    BadBlockPage badBlockPage) {
  public static final int SECTOR_BYTES = 512;

  /** Only an in-sync member is read. All but spares and the journal are written. */
  public enum State {
    IN_SYNC,
    REBUILDING,
    REPLACEMENT,
    SPARE,
    JOURNAL
  }

  public static Member spare(MemberDisk disk, Superblock stored) {
    return new Member(
        disk,
        stored,
        State.SPARE,
        Superblock.ROLE_SPARE,
        0,
        false,
        stored.writeMostly(),
        BadBlockPage.of(stored));
  }

  public static Member journal(MemberDisk disk, Superblock stored) {
    long tailBytes =
        Math.clamp(stored.recoveryOffsetSectors(), 0, stored.dataSizeSectors()) * SECTOR_BYTES;
    return new Member(
        disk,
        stored,
        State.JOURNAL,
        Superblock.ROLE_JOURNAL,
        tailBytes,
        false,
        false,
        BadBlockPage.of(stored));
  }

  public int number() {
    return stored.devNumber();
  }

  public UUID uuid() {
    return stored.deviceUuid();
  }

  public long dataOffsetBytes() {
    return stored.dataOffsetSectors() * SECTOR_BYTES;
  }

  public boolean isInSync() {
    return state == State.IN_SYNC;
  }

  public boolean isWritable() {
    return state != State.SPARE && state != State.JOURNAL;
  }

  public boolean isBeingBuilt() {
    return isWritable() && !isInSync();
  }

  /** Starts a complete copy into the role, or with {@code byBitmap} one of the dirty chunks. */
  public Member rebuilding(int newRole, boolean fromBitmap) {
    return new Member(
        disk, stored, State.REBUILDING, newRole, 0, fromBitmap, writeMostly, badBlockPage);
  }

  public Member inSync() {
    return new Member(disk, stored, State.IN_SYNC, role, 0, false, writeMostly, badBlockPage);
  }

  public Member withState(State newState) {
    return new Member(
        disk, stored, newState, role, recoveryOffsetBytes, byBitmap, writeMostly, badBlockPage);
  }

  public Member withRole(int newRole) {
    return new Member(
        disk, stored, state, newRole, recoveryOffsetBytes, byBitmap, writeMostly, badBlockPage);
  }

  public Member withRecoveryOffset(long offsetBytes) {
    return new Member(disk, stored, state, role, offsetBytes, byBitmap, writeMostly, badBlockPage);
  }

  public Member withWriteMostly(boolean on) {
    return new Member(disk, stored, state, role, recoveryOffsetBytes, byBitmap, on, badBlockPage);
  }

  public Member withStored(Superblock superblock) {
    return new Member(
        disk, superblock, state, role, recoveryOffsetBytes, byBitmap, writeMostly, badBlockPage);
  }

  public BadBlockList badBlocks() {
    return badBlockPage.list();
  }

  /** Whether any of the range is on its bad-block list. Allocates nothing. */
  public boolean isListed(long diskOffsetBytes, long lengthBytes) {
    return badBlocks().nextSector(diskOffsetBytes / SECTOR_BYTES)
        < (diskOffsetBytes + lengthBytes) / SECTOR_BYTES;
  }

  public Member withBadBlocks(BadBlockPage page) {
    return new Member(disk, stored, state, role, recoveryOffsetBytes, byBitmap, writeMostly, page);
  }

  /** The superblock that says this of the member, and says of the array what the given one does. */
  public Superblock superblockIn(Superblock array) {
    Superblock.Builder own = stored.toBuilder();
    if (!badBlockPage.equals(BadBlockPage.of(stored))) {
      own.badBlocks(badBlockPage);
    }
    return own.arrayStateFrom(array)
        // A member that missed the end of a grow has the room, but does not say so yet.
        .dataSizeSectors(
            Math.max(stored.dataSizeSectors(), state == State.JOURNAL ? 0 : array.sizeSectors()))
        .feature(Feature.RECOVERY_OFFSET, isBeingBuilt())
        .feature(Feature.REPLACEMENT, state == State.REPLACEMENT)
        .feature(Feature.RECOVERY_BITMAP, byBitmap)
        .recoveryOffsetSectors(recoveryOffsetBytes / SECTOR_BYTES)
        .writeMostly(writeMostly)
        .build();
  }
}
