package dev.craid.raid.bitmap;

import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.Feature;
import dev.craid.md.FormatException;
import dev.craid.md.MemberMetadata;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import java.io.IOException;
import java.util.Arrays;
import java.util.Optional;

/**
 * Reads a bitmap past bad sectors, block by block. Any in-sync member's copy of a block will do,
 * since a bit is on all of them before its data is written. What none can read counts as dirty.
 */
final class BitmapSalvage {
  private static final int PAGE_BYTES = 4096;

  /** The second slot starts within this much, unless the first has the most bits that it may. */
  private static final int SEARCH_BYTES = 2 << 20;

  private final BlockingIo io;
  private final Roster roster;
  private final long areaOffsetBytes;

  BitmapSalvage(BlockingIo io, Roster roster) {
    this.io = io;
    this.roster = roster;
    areaOffsetBytes = MemberMetadata.areaOffsetBytes(roster.superblock());
  }

  /**
   * The header of the first slot that has one left. A plain bitmap has no second slot, so it gets a
   * new geometry that fits its first page, and then reads as all dirty.
   */
  Optional<BitmapHeader> geometry() throws IOException {
    boolean clustered = roster.superblock().has(Feature.CLUSTERED);
    long roomBytes = roster.inSync().getFirst().dataOffsetBytes() - areaOffsetBytes;
    long endBytes = clustered ? Math.min(SEARCH_BYTES, roomBytes) : PAGE_BYTES;
    for (int at = 0; at < endBytes; at += PAGE_BYTES) {
      Optional<BitmapHeader> header = headerAt(at);
      if (header.isPresent() && header.get().areaBytes() <= roomBytes) {
        return header;
      }
    }
    if (clustered) {
      return Optional.empty();
    }
    BitmapHeader header;
    int chunkBytes = BitmapArea.DEFAULT_CHUNK_BYTES / 2;
    do {
      chunkBytes *= 2;
      header = BitmapArea.header(roster, chunkBytes, 0, "", BitmapArea.DEFAULT_DELAY_SECONDS);
    } while (header.slotBytes() > PAGE_BYTES && chunkBytes < BitmapHeader.MAX_CHUNK_BYTES);
    return Optional.of(header).filter(made -> made.slotBytes() <= roomBytes);
  }

  BitmapSlot slot(BitmapHeader geometry, int slot) throws IOException {
    long offsetBytes = MemberMetadata.slotOffsetBytes(roster.superblock(), geometry, slot);
    var bytes = new byte[geometry.slotBytes()];
    Arrays.fill(bytes, (byte) 0xff);
    for (int at = 0; at < bytes.length; at += roster.blockBytes()) {
      Optional<byte[]> block = blockAt(offsetBytes + at);
      if (block.isPresent()) {
        System.arraycopy(block.get(), 0, bytes, at, block.get().length);
      }
    }
    BitmapSlot read = MemberMetadata.parseSlot(bytes, geometry);
    // Without the header nobody knows when a bit was last cleared, so nobody is re-added by bitmap.
    return read.header().stale()
        ? new BitmapSlot(read.header().withEventsCleared(roster.events()), read.bits())
        : read;
  }

  private Optional<BitmapHeader> headerAt(int atBytes) throws IOException {
    try {
      BitmapHeader header =
          BitmapHeader.parse(blockAt(areaOffsetBytes + atBytes).orElse(new byte[0]));
      return Optional.of(header)
          .filter(
              _ ->
                  header.arrayUuid().equals(roster.superblock().arrayUuid())
                      && header.syncSizeSectors() >= roster.layout().bitmapCoverSectors()
                      && atBytes % header.slotBytes() == 0
                      && atBytes < header.areaBytes());
    } catch (FormatException _) {
      return Optional.empty();
    }
  }

  private Optional<byte[]> blockAt(long offsetBytes) throws IOException {
    for (Member member : roster.inSync()) {
      try {
        return Optional.of(io.read(member.disk(), offsetBytes, roster.blockBytes()));
      } catch (MemberFailure failure) {
        failure.requireError();
      }
    }
    return Optional.empty();
  }
}
