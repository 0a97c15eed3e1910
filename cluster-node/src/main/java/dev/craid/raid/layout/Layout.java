package dev.craid.raid.layout;

import dev.craid.md.Superblock;
import dev.craid.support.error.Refusal;
import java.util.function.IntPredicate;

/**
 * Maps an array's bytes to their copies on the members, as Linux md does. Immutable; the mapping
 * allocates nothing. Member offsets count from the member's data offset.
 */
public interface Layout {
  /** Refuses a level or geometry that craid cannot run. */
  static Layout of(Superblock superblock) throws Refusal {
    return of(
        superblock.level(),
        superblock.layout(),
        superblock.raidDisks(),
        superblock.chunkSectors(),
        superblock.level() == 0 ? superblock.dataSizeSectors() : superblock.sizeSectors());
  }

  /** The same, from the values of the superblock's fields. */
  static Layout of(int level, int layout, int raidDisks, int chunkSectors, long sizeSectors)
      throws Refusal {
    return switch (level) {
      case 1 -> Raid1.of(raidDisks, sizeSectors);
      case 0 -> Raid0.of(raidDisks, chunkSectors, sizeSectors);
      case 4, 5, 6 -> ParityLayout.of(level, layout, raidDisks, chunkSectors, sizeSectors);
      case 10 -> Raid10.of(layout, raidDisks, chunkSectors, sizeSectors);
      default ->
          throw Refusal.invalid(
              LayoutNames.level(level) + " is not supported; craid runs raid0, 1, 4, 5, 6 and 10");
    };
  }

  int raidDisks();

  /** How often each block is stored, always on different roles. */
  int copies();

  /** How many chunks of each stripe are parity. */
  default int parityDisks() {
    return 0;
  }

  /** What bitmaps and syncs count in: the array itself, or with parity the rows of its members. */
  default Layout syncLayout() {
    return this;
  }

  long arraySizeBytes();

  /** The bitmap's sync size. Its bits index the offsets of {@link #syncLayout}. */
  long bitmapCoverSectors();

  /** How far from here the mapping of every copy stays contiguous. */
  long runBytes(long arrayOffset);

  /** The role that holds a copy. Copies are in the kernel's order. */
  int role(long arrayOffset, int copy);

  long memberOffsetBytes(long arrayOffset, int copy);

  /** The inverse mapping, contiguous for {@link #runBytes} of the result; -1 where no data is. */
  long arrayOffsetBytes(int role, long memberOffset);

  /** How much of each member the array uses. */
  long memberSizeBytes();

  /** 0 for raid1. */
  int chunkBytes();

  /** Whether every block has a copy on a role that is present. */
  boolean covers(IntPredicate rolePresent);

  /** False where a change of size would move data. */
  boolean resizable();

  /** Such as "raid1". */
  String levelName();

  /** As for {@code --layout}: "n2". Empty for a level that has only one. */
  String layoutName();
}
