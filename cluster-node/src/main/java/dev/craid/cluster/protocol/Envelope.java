package dev.craid.cluster.protocol;

import dev.craid.proto.SyncAction;
import dev.craid.raid.member.Member;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Objects;
import java.util.UUID;

/**
 * A message in a 64-byte value block, little-endian. The first 44 bytes are md-cluster's.
 *
 * <pre>
 *  0 type   4 bitmap slot   8 low   16 high   24 uuid   40 raid_slot
 * 44 sequence   48 rate   56 lockspace slot (2 bytes)   58 unused   60 format
 * </pre>
 *
 * RESYNCING has its progress in place of the UUID, and its action and flag in {@code raid_slot}.
 *
 * @param slot the sender's bitmap slot, or -1
 * @param lockspaceSlot identifies the sender
 * @param sequence one more than the message before, so that none is handled twice
 */
public record Envelope(int slot, int lockspaceSlot, int sequence, Message message) {
  private static final int BYTES = 64;
  private static final int FORMAT = 1;

  private static final int SLOT = 4;
  private static final int LOW = 8;
  private static final int HIGH = 16;
  private static final int UUID_HIGH = 24;
  private static final int UUID_LOW = 32;
  private static final int RAID_SLOT = 40;
  private static final int SEQUENCE = 44;
  private static final int RATE = 48;
  private static final int LOCKSPACE_SLOT = 56;
  private static final int FORMAT_AT = 60;

  private static final int METADATA_UPDATED = 0;
  private static final int RESYNCING = 1;
  private static final int NEWDISK = 2;
  private static final int REMOVE = 3;
  private static final int RE_ADD = 4;
  private static final int BITMAP_NEEDS_SYNC = 5;
  private static final int BITMAP_RESIZE = 7;
  private static final int METADATA_AGREED = 64;
  private static final int NOTE_UPDATED = 65;

  private static final int PENDING_FLAG = 1 << 8;

  public byte[] encode() {
    var bytes = new byte[BYTES];
    ByteBuffer block = wrap(bytes);
    int type =
        switch (message) {
          case Message.MetadataUpdated(long events) -> {
            block.putLong(LOW, events);
            yield METADATA_UPDATED;
          }
          case Message.Resyncing(SyncInfo info) -> {
            putSyncInfo(block, info);
            yield RESYNCING;
          }
          case Message.NewDisk(UUID uuid, int number) -> {
            putDisk(block, uuid, number);
            yield NEWDISK;
          }
          case Message.ReAdd(UUID uuid, int number) -> {
            putDisk(block, uuid, number);
            yield RE_ADD;
          }
          case Message.Remove(int number) -> {
            block.putInt(RAID_SLOT, number);
            yield REMOVE;
          }
          case Message.BitmapResize(long memberSizeBytes) -> {
            block.putLong(HIGH, memberSizeBytes / Member.SECTOR_BYTES);
            yield BITMAP_RESIZE;
          }
          case Message.BitmapNeedsSync() -> BITMAP_NEEDS_SYNC;
          case Message.MetadataAgreed() -> METADATA_AGREED;
          case Message.NoteUpdated() -> NOTE_UPDATED;
        };
    block
        .putInt(0, type)
        .putInt(SLOT, slot)
        .putInt(SEQUENCE, sequence)
        .putShort(LOCKSPACE_SLOT, (short) lockspaceSlot)
        .putInt(FORMAT_AT, FORMAT);
    return bytes;
  }

  public static Envelope decode(byte[] bytes) throws Refusal {
    ByteBuffer block = wrap(bytes);
    requireKnown("format", block.getInt(FORMAT_AT), FORMAT);
    var uuid = new UUID(block.getLong(UUID_HIGH), block.getLong(UUID_LOW));
    int number = block.getInt(RAID_SLOT);
    int type = block.getInt(0);
    Message message =
        switch (type) {
          case METADATA_UPDATED -> new Message.MetadataUpdated(block.getLong(LOW));
          case RESYNCING -> new Message.Resyncing(syncInfo(block));
          case NEWDISK -> new Message.NewDisk(uuid, number);
          case REMOVE -> new Message.Remove(number);
          case RE_ADD -> new Message.ReAdd(uuid, number);
          case BITMAP_NEEDS_SYNC -> new Message.BitmapNeedsSync();
          case BITMAP_RESIZE -> new Message.BitmapResize(block.getLong(HIGH) * Member.SECTOR_BYTES);
          case METADATA_AGREED -> new Message.MetadataAgreed();
          case NOTE_UPDATED -> new Message.NoteUpdated();
          default -> throw newer("message type", type);
        };
    return new Envelope(
        block.getInt(SLOT), block.getShort(LOCKSPACE_SLOT), sequenceOf(bytes), message);
  }

  /** Zero for a block that never held a message. */
  public static int sequenceOf(byte[] bytes) {
    return wrap(bytes).getInt(SEQUENCE);
  }

  public static void requireKnown(String what, int format, int newest) throws Refusal {
    if (format > newest) {
      throw newer(what, format);
    }
  }

  private static Refusal newer(String what, int value) {
    return Refusal.precondition(
        "another node uses %s %d, which is newer than this craid; upgrade this node"
            .formatted(what, value));
  }

  private static void putDisk(ByteBuffer block, UUID uuid, int number) {
    block.putLong(UUID_HIGH, uuid.getMostSignificantBits());
    block.putLong(UUID_LOW, uuid.getLeastSignificantBits());
    block.putInt(RAID_SLOT, number);
  }

  private static void putSyncInfo(ByteBuffer block, SyncInfo info) {
    block.putLong(LOW, info.window().startBytes() / Member.SECTOR_BYTES);
    block.putLong(HIGH, info.window().endBytes() / Member.SECTOR_BYTES);
    block.putLong(UUID_HIGH, info.progress().doneBytes());
    block.putLong(UUID_LOW, info.progress().totalBytes());
    block.putLong(RATE, info.progress().bytesPerSecond());
    block.putInt(
        RAID_SLOT,
        info.progress().action().getNumber() | (info.resyncPending() ? PENDING_FLAG : 0));
  }

  private static SyncInfo syncInfo(ByteBuffer block) {
    int flags = block.getInt(RAID_SLOT);
    // The action is only shown. One from a newer craid must not stop this node.
    SyncAction action =
        Objects.requireNonNullElse(
            SyncAction.forNumber(flags & 0xff), SyncAction.SYNC_ACTION_RESYNC);
    return new SyncInfo(
        new Extent(
            block.getLong(LOW) * Member.SECTOR_BYTES, block.getLong(HIGH) * Member.SECTOR_BYTES),
        (flags & PENDING_FLAG) != 0,
        new SyncInfo.Progress(
            action, block.getLong(UUID_HIGH), block.getLong(UUID_LOW), block.getLong(RATE)));
  }

  private static ByteBuffer wrap(byte[] bytes) {
    return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }
}
