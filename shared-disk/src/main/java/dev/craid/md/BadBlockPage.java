package dev.craid.md;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.FencedException;
import dev.craid.disk.UnreachableException;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.stream.LongStream;

/**
 * A bad-block list, and where on its member it is stored.
 *
 * <p>A list has no checksum, and a power cut can tear its page. So a changed list goes to a page
 * that is not in use, and counts once the superblock names that page.
 *
 * @param offsetSectors from the superblock
 */
public record BadBlockPage(BadBlockList list, int offsetSectors) {
  /** What a member needs before its data, beyond its bitmaps or its log. */
  public static final int ROOM_BYTES = 2 * BadBlockList.PAGE_BYTES;

  static final int SECTORS = BadBlockList.PAGE_BYTES / 512;

  public static BadBlockPage of(Superblock own) {
    return new BadBlockPage(own.badBlocks(), own.bblogOffsetSectors());
  }

  /**
   * The pages that a changed list may go to, the best first. They are the last before the data,
   * where they leave a bitmap the most room to move. Only a member with no other room has its list
   * rewritten in place, as Linux does.
   *
   * @param bitmapBytes the size of all slots
   */
  public static List<BadBlockPage> placesFor(BadBlockList list, Superblock own, int bitmapBytes) {
    boolean hasBitmap = own.has(Feature.BITMAP_OFFSET);
    long usedStart = own.hasPpl() ? own.pplOffsetSectors() : own.bitmapOffsetSectors();
    long usedSectors = own.hasPpl() ? own.pplSizeSectors() : hasBitmap ? bitmapBytes / 512 : 0;
    long end =
        Math.min(
            Integer.MAX_VALUE, own.dataOffsetSectors() - SuperblockFormat.SUPER_OFFSET_SECTORS);
    int present = own.bblogOffsetSectors();
    boolean inUse = own.has(Feature.BAD_BLOCKS);
    List<BadBlockPage> free =
        LongStream.iterate((end / SECTORS - 1) * SECTORS, at -> at >= SECTORS, at -> at - SECTORS)
            .filter(at -> at >= usedStart + usedSectors || at + SECTORS <= usedStart)
            .filter(at -> !inUse || Math.abs(at - present) >= SECTORS)
            .limit(3)
            .mapToObj(at -> new BadBlockPage(list, (int) at))
            .toList();
    boolean reusable = isInPlace(own) && own.bblogSizeSectors() == SECTORS;
    return free.isEmpty() && reusable ? List.of(new BadBlockPage(list, present)) : free;
  }

  /** Durable on return. */
  public void write(BlockingIo io, BlockDevice disk) throws IOException {
    io.writeDurably(disk, Superblock.OFFSET_BYTES + offsetSectors * 512L, list.toBytes());
  }

  /** Whether the disk gives back what {@link #write} gave it. */
  public boolean isOn(BlockingIo io, BlockDevice disk) throws IOException {
    long offsetBytes = Superblock.OFFSET_BYTES + offsetSectors * 512L;
    return Arrays.equals(list.toBytes(), readUpToError(io, disk, offsetBytes, SECTORS * 512));
  }

  /** {@link BadBlockList#UNKNOWN} if the list is damaged, or a bad sector hides part of it. */
  static BadBlockList read(BlockingIo io, BlockDevice disk, Superblock own) throws IOException {
    if (!isInPlace(own)) {
      return BadBlockList.UNKNOWN;
    }
    long offsetBytes = Superblock.OFFSET_BYTES + own.bblogOffsetSectors() * 512L;
    int sizeBytes = own.bblogSizeSectors() * 512;
    byte[] bytes = readUpToError(io, disk, offsetBytes, sizeBytes);
    return BadBlockList.parse(bytes, own.bblogShift(), bytes.length == sizeBytes)
        .orElse(BadBlockList.UNKNOWN);
  }

  private static boolean isInPlace(Superblock own) {
    long start = (long) SuperblockFormat.SUPER_OFFSET_SECTORS + own.bblogOffsetSectors();
    return own.bblogOffsetSectors() != 0
        && own.bblogSizeSectors() > 0
        && own.bblogSizeSectors() <= SECTORS
        && start >= 0
        && start + own.bblogSizeSectors() <= own.dataOffsetSectors();
  }

  private static byte[] readUpToError(
      BlockingIo io, BlockDevice disk, long offsetBytes, int lengthBytes) throws IOException {
    int blockBytes = disk.blockBytes();
    int skipped = (int) (offsetBytes % blockBytes);
    long start = offsetBytes - skipped;
    // Each try is a block shorter: a list's end mark often comes before the bad sector.
    for (int size = Math.ceilDiv(skipped + lengthBytes, blockBytes) * blockBytes;
        size > 0;
        size -= blockBytes) {
      Optional<byte[]> bytes = tryRead(io, disk, start, size);
      if (bytes.isPresent()) {
        return Arrays.copyOfRange(bytes.get(), skipped, Math.min(size, skipped + lengthBytes));
      }
    }
    // A disk that has stopped answering altogether is no reason to give up its list.
    io.read(disk, Superblock.OFFSET_BYTES, blockBytes);
    return new byte[0];
  }

  private static Optional<byte[]> tryRead(
      BlockingIo io, BlockDevice disk, long offsetBytes, int lengthBytes) throws IOException {
    try {
      return Optional.of(io.read(disk, offsetBytes, lengthBytes));
    } catch (IOException e) {
      for (Throwable cause = e; cause != null; cause = cause.getCause()) {
        if (cause instanceof InterruptedIOException
            || cause instanceof FencedException
            || cause instanceof UnreachableException) {
          throw e;
        }
      }
      return Optional.empty();
    }
  }
}
