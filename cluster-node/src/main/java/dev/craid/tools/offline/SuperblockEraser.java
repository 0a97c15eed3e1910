package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.md.BitmapHeader;
import dev.craid.md.FormatException;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;

/** Makes disks forget their array. Their data stays. No disk is written unless all can be. */
public final class SuperblockEraser {
  private static final int PAGE_BYTES = 4096;

  private record ErasedPage(BlockDevice disk, long offsetBytes) {}

  private final DiskOpener opener;
  private final BlockingIo io;
  private final MemberMetadata metadata;

  public SuperblockEraser(DiskOpener opener, BlockingIo io) {
    this.opener = opener;
    this.io = io;
    metadata = new MemberMetadata(io);
  }

  /**
   * Zeroes each member's superblock, and then the headers of its bitmap.
   *
   * @param force also erases a superblock that is damaged
   * @param staleKeys reservation keys whose holders the user knows to be gone
   */
  public void erase(List<String> addresses, boolean force, Set<Long> staleKeys) throws IOException {
    try (var unused = UnusedMembers.claim(opener, addresses, staleKeys)) {
      var pages = new ArrayList<ErasedPage>();
      for (BlockDevice disk : unused.disks()) {
        pages.add(new ErasedPage(disk, Superblock.OFFSET_BYTES));
        pages.addAll(bitmapHeaders(disk, force));
      }
      for (ErasedPage page : pages) {
        io.writeDurably(page.disk(), page.offsetBytes(), new byte[PAGE_BYTES]);
      }
    }
  }

  private List<ErasedPage> bitmapHeaders(BlockDevice disk, boolean force) throws IOException {
    Superblock superblock;
    try {
      superblock = metadata.readSuperblock(disk).orElseThrow(() -> Examiner.noSuperblock(disk));
    } catch (FormatException e) {
      if (!force) {
        throw Refusal.precondition(e.getMessage() + "; add --force to erase it anyway");
      }
      return headerInUsualPlace(disk);
    }
    try {
      BitmapHeader header = metadata.readBitmapHeader(disk, superblock);
      var pages = new ArrayList<ErasedPage>();
      for (int slot = 0; slot < header.slots(); slot++) {
        pages.add(new ErasedPage(disk, MemberMetadata.slotOffsetBytes(superblock, header, slot)));
      }
      return pages;
    } catch (FormatException _) {
      return headerInUsualPlace(disk);
    }
  }

  private List<ErasedPage> headerInUsualPlace(BlockDevice disk) throws IOException {
    int at = Geometry.BITMAP_START_BYTES;
    boolean found =
        disk.sizeBytes() >= at + PAGE_BYTES && BitmapHeader.hasMagic(io.read(disk, at, PAGE_BYTES));
    return found ? List.of(new ErasedPage(disk, at)) : List.of();
  }
}
