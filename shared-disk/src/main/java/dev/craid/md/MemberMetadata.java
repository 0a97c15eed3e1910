package dev.craid.md;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.Objects;
import java.util.Optional;

/**
 * Reads and writes the metadata of a member. Every method blocks. A {@link FormatException} from
 * here starts with the member's address.
 */
public final class MemberMetadata {
  private static final int PAGE_BYTES = 4096;
  private static final int SUPERBLOCK_END_BYTES = Superblock.OFFSET_BYTES + Superblock.SIZE_BYTES;

  private final BlockingIo io;

  public MemberMetadata(BlockingIo io) {
    this.io = io;
  }

  /** Empty if the disk has no version 1.2 superblock, or is too small for one. */
  public Optional<Superblock> readSuperblock(BlockDevice disk) throws IOException {
    if (disk.sizeBytes() < SUPERBLOCK_END_BYTES) {
      return Optional.empty();
    }
    try {
      Optional<Superblock> own = Superblock.parse(readSuperblockPage(disk));
      return own.isEmpty() || !own.get().has(Feature.BAD_BLOCKS)
          ? own
          : Optional.of(own.get().withBadBlocks(BadBlockPage.read(io, disk, own.get())));
    } catch (FormatException e) {
      throw on(disk, e.getMessage());
    }
  }

  /** Durable on return. */
  public void writeSuperblock(BlockDevice disk, Superblock superblock) throws IOException {
    io.writeDurably(disk, Superblock.OFFSET_BYTES, superblock.toBytes());
  }

  /**
   * Slot 0's header, which gives the geometry of all slots. They lie between superblock and data.
   */
  public BitmapHeader readBitmapHeader(BlockDevice disk, Superblock superblock) throws IOException {
    if (!superblock.has(Feature.BITMAP_OFFSET)) {
      throw on(disk, "the array has no bitmap");
    }
    requireRoom(disk, superblock, PAGE_BYTES);
    BitmapHeader header;
    try {
      header = BitmapHeader.parse(io.read(disk, areaOffsetBytes(superblock), PAGE_BYTES));
    } catch (FormatException e) {
      throw on(disk, e.getMessage());
    }
    if (!header.arrayUuid().equals(superblock.arrayUuid())) {
      throw on(disk, "the bitmap belongs to another array, " + Uuids.mdadm(header.arrayUuid()));
    }
    requireRoom(disk, superblock, header.areaBytes());
    return header;
  }

  /**
   * Reads a slot. The result always has the given geometry, and errs towards dirty:
   *
   * <ul>
   *   <li>A slot that no node has used has event counts of 0. After a resize it may state the old
   *       size; its bits still count, and chunks that it did not cover are dirty.
   *   <li>A slot with a damaged or foreign header, or marked stale, comes back stale and all dirty.
   * </ul>
   */
  public BitmapSlot readSlot(
      BlockDevice disk, Superblock superblock, BitmapHeader geometry, int slot) throws IOException {
    return parseSlot(
        io.read(disk, slotOffsetBytes(superblock, geometry, slot), geometry.slotBytes()), geometry);
  }

  /** What {@link #readSlot} makes of a slot's bytes. */
  public static BitmapSlot parseSlot(byte[] bytes, BitmapHeader geometry) {
    BitmapHeader own;
    try {
      own = BitmapHeader.parse(bytes);
    } catch (FormatException _) {
      return BitmapSlot.allDirty(geometry.withStale(true));
    }
    if (!own.arrayUuid().equals(geometry.arrayUuid())
        || own.chunkBytes() != geometry.chunkBytes()) {
      return BitmapSlot.allDirty(geometry.withStale(true));
    }
    BitmapHeader header =
        own.syncSizeSectors() == geometry.syncSizeSectors() && own.nodes() == geometry.nodes()
            ? own
            : geometry
                .withEvents(own.events())
                .withEventsCleared(own.eventsCleared())
                .withStale(own.stale());
    if (header.stale()) {
      return BitmapSlot.allDirty(header);
    }
    var bits = BitmapSlot.bitsOf(bytes, geometry.chunks());
    bits.set(Math.min(own.chunks(), geometry.chunks()), geometry.chunks());
    return new BitmapSlot(header, bits);
  }

  /** Durable on return. */
  public void writeSlot(BlockDevice disk, Superblock superblock, int slot, BitmapSlot content)
      throws IOException {
    requireRoom(disk, superblock, content.header().areaBytes());
    io.writeDurably(disk, slotOffsetBytes(superblock, content.header(), slot), content.toBytes());
  }

  /** From the start of the member. */
  public static long slotOffsetBytes(Superblock superblock, BitmapHeader geometry, int slot) {
    Objects.checkIndex(slot, geometry.slots());
    return areaOffsetBytes(superblock) + (long) slot * geometry.slotBytes();
  }

  /** Where the first slot starts, from the start of the member. */
  public static long areaOffsetBytes(Superblock superblock) {
    return Superblock.OFFSET_BYTES + superblock.bitmapOffsetSectors() * 512L;
  }

  /** A superblock fills only the start of its page, so a bad sector behind that costs nothing. */
  private byte[] readSuperblockPage(BlockDevice disk) throws IOException {
    try {
      return io.read(disk, Superblock.OFFSET_BYTES, Superblock.SIZE_BYTES);
    } catch (InterruptedIOException e) {
      throw e;
    } catch (IOException e) {
      var page = new byte[Superblock.SIZE_BYTES];
      int blockBytes = disk.blockBytes();
      for (int at = 0; at + blockBytes < page.length; at += blockBytes) {
        byte[] block = io.read(disk, Superblock.OFFSET_BYTES + at, blockBytes);
        System.arraycopy(block, 0, page, at, blockBytes);
        try {
          if (Superblock.parse(page).isPresent()) {
            return page;
          }
        } catch (FormatException _) {
          // Its checksum covers more.
        }
      }
      throw e;
    }
  }

  private static void requireRoom(BlockDevice disk, Superblock superblock, int areaBytes)
      throws IOException {
    long start = areaOffsetBytes(superblock);
    long end = start + areaBytes;
    if (start < SUPERBLOCK_END_BYTES || end > superblock.dataOffsetSectors() * 512) {
      throw on(
          disk,
          "the bitmap, at bytes %d to %d, does not lie between the superblock and the data"
              .formatted(start, end));
    }
    if (start % disk.blockBytes() != 0) {
      throw on(
          disk, "the bitmap, at byte %d, does not start on a block of this disk".formatted(start));
    }
    if (end > disk.sizeBytes()) {
      throw on(disk, "the disk ends before its bitmap does");
    }
  }

  private static FormatException on(BlockDevice disk, String problem) {
    return new FormatException(disk.address() + ": " + problem);
  }
}
