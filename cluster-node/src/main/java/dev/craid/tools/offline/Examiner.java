package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.Feature;
import dev.craid.md.FormatException;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.layout.Layout;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Reads a member's metadata. It writes nothing and leaves no mark, so the array may be running. */
public final class Examiner {
  /**
   * What a member says of itself.
   *
   * @param layout empty if craid cannot run the array's level
   * @param slots empty without a readable bitmap
   * @param problems why craid could not use the member, one line each
   */
  public record Report(
      String address,
      Superblock superblock,
      Optional<Layout> layout,
      List<BitmapSlot> slots,
      List<String> problems) {
    /** The array's data that is on the member's bad-block list. Other members may still have it. */
    public List<Extent> badRanges() {
      int role = superblock.role(superblock.devNumber());
      return layout
          .filter(known -> role < known.raidDisks() && !superblock.badBlocks().isUnknown())
          .map(known -> LostRanges.dataIn(known, role, superblock))
          .orElse(List.of());
    }
  }

  private final DiskOpener opener;
  private final MemberMetadata metadata;

  public Examiner(DiskOpener opener, BlockingIo io) {
    this.opener = opener;
    metadata = new MemberMetadata(io);
  }

  /** Throws unless the member has an intact superblock. */
  public Report examine(String address) throws IOException {
    try (BlockDevice disk = opener.open(address, DiskOpener.Access.READ_ONLY)) {
      Superblock superblock = metadata.readSuperblock(disk).orElseThrow(() -> noSuperblock(disk));
      var problems = new ArrayList<String>();
      Optional<Layout> layout = Optional.empty();
      try {
        layout = Optional.of(Layout.of(superblock));
        superblock.requireSupported();
      } catch (Refusal | FormatException e) {
        problems.add(disk.address() + ": " + e.getMessage());
      }
      if (disk.sizeBytes() / 512 < superblock.endSectors()) {
        problems.add(disk.address() + ": the disk ends before its data does; replace it");
      }
      if (superblock.badBlocks().isUnknown()) {
        problems.add(disk.address() + ": its bad-block list cannot be read, so it must be rebuilt");
      }
      List<BitmapSlot> slots = List.of();
      try {
        slots = slots(disk, superblock);
      } catch (FormatException e) {
        // A spare may have missed a move of the bitmap, and gets all of it with its role.
        if (superblock.role(superblock.devNumber()) != Superblock.ROLE_SPARE) {
          problems.add(e.getMessage());
        }
      }
      return new Report(disk.address(), superblock, layout, slots, List.copyOf(problems));
    }
  }

  static Refusal noSuperblock(BlockDevice disk) {
    return Refusal.notFound(
        disk.address() + " has no md superblock of version 1.2; check the path");
  }

  private List<BitmapSlot> slots(BlockDevice disk, Superblock superblock) throws IOException {
    var slots = new ArrayList<BitmapSlot>();
    if (superblock.has(Feature.BITMAP_OFFSET)) {
      BitmapHeader geometry = metadata.readBitmapHeader(disk, superblock);
      for (int slot = 0; slot < geometry.slots(); slot++) {
        slots.add(metadata.readSlot(disk, superblock, geometry, slot));
      }
    }
    return List.copyOf(slots);
  }
}
