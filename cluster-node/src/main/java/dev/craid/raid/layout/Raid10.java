package dev.craid.raid.layout;

import dev.craid.support.error.Refusal;
import java.util.Arrays;
import java.util.BitSet;
import java.util.function.IntPredicate;

/**
 * Striped copies. Picture a grid of chunk-sized cells with one column for each role. The array's
 * chunks fill it row by row, each {@code near} times in succession. The members hold that grid
 * {@code far} times, each time with its columns rotated further: one grid after the other (far
 * layouts), or interleaved row by row (offset layouts).
 */
final class Raid10 implements Layout {
  // The superblock's layout field: near copies, far copies, the offset flag, the kind of far set.
  static final int FAR_SHIFT = 8;
  static final int OFFSET_FLAG = 1 << 16;
  private static final int FAR_SET_SHIFT = 17;

  private final int disks;
  private final int near;
  private final int far;
  private final boolean interleaved;
  private final int chunkShift;
  private final long rows;
  private final long chunks;

  /** By grid and column. */
  private final int[][] roleOf;

  /** By grid and role. */
  private final int[][] columnOf;

  static Raid10 of(int layout, int disks, int chunkSectors, long sizeSectors) throws Refusal {
    int copies = nearOf(layout) * farOf(layout);
    if (layout >>> FAR_SET_SHIFT > 2 || copies < 2) {
      throw Refusal.invalid("raid10 layout 0x%x is not one that Linux defines".formatted(layout));
    }
    if (copies > disks) {
      throw Refusal.invalid(
          "raid10 cannot keep %d copies on %d members; use more members or fewer copies"
              .formatted(copies, disks));
    }
    if (chunkSectors < 8 || chunkSectors > 1 << 21 || Integer.bitCount(chunkSectors) != 1) {
      throw Refusal.invalid(
          "a raid10 chunk of %d bytes is impossible; use a power of two from 4K to 1G"
              .formatted(chunkSectors * 512L));
    }
    if (sizeSectors / chunkSectors < farOf(layout)) {
      throw Refusal.invalid(
          "%d KiB of each member is too small for raid10 with a %d KiB chunk; use a smaller chunk"
              .formatted(sizeSectors / 2, chunkSectors / 2));
    }
    var raid10 = new Raid10(layout, disks, chunkSectors, sizeSectors);
    if (!raid10.keepsCopiesApart()) {
      throw Refusal.invalid(
          "raid10 layout 0x%x on %d members does not keep its copies apart; move the data to a new array"
              .formatted(layout, disks));
    }
    return raid10;
  }

  private Raid10(int layout, int disks, int chunkSectors, long sizeSectors) {
    this.disks = disks;
    near = nearOf(layout);
    far = farOf(layout);
    interleaved = (layout & OFFSET_FLAG) != 0;
    chunkShift = Integer.numberOfTrailingZeros(chunkSectors) + 9;
    rows = sizeSectors / chunkSectors / far;
    chunks = rows * disks / near;
    int setSize =
        switch (layout >>> FAR_SET_SHIFT) {
          case 0 -> disks;
          case 1 -> disks / far;
          default -> near * far;
        };
    roleOf = new int[far][disks];
    columnOf = new int[far][disks];
    for (int grid = 0; grid < far; grid++) {
      Arrays.fill(columnOf[grid], -1);
      for (int column = 0; column < disks; column++) {
        int role = grid == 0 ? column : rotate(roleOf[grid - 1][column], setSize);
        roleOf[grid][column] = role;
        columnOf[grid][role] = column;
      }
    }
  }

  private static int nearOf(int layout) {
    return layout & 0xff;
  }

  static int farOf(int layout) {
    return (layout >> FAR_SHIFT) & 0xff;
  }

  /**
   * Columns rotate within sets of roles. Roles left over join the last set, and Linux decides by
   * where a column lands, not by where it starts, whether it belongs to that one.
   */
  private int rotate(int role, int setSize) {
    int lastSetStart = (disks / setSize - 1) * setSize;
    boolean inLongSet = disks % setSize != 0 && role + near > lastSetStart;
    int start = inLongSet ? lastSetStart : role - role % setSize;
    return start + (role + near - start) % (inLongSet ? disks - lastSetStart : setSize);
  }

  /** Some far-set geometries put two columns on one role, or two copies on one member. */
  private boolean keepsCopiesApart() {
    if (Arrays.stream(columnOf).flatMapToInt(Arrays::stream).anyMatch(column -> column < 0)) {
      return false;
    }
    for (long chunk = 0; chunk < disks; chunk++) {
      var roles = new BitSet();
      for (int copy = 0; copy < copies(); copy++) {
        roles.set(role(chunk << chunkShift, copy));
      }
      if (roles.cardinality() < copies()) {
        return false;
      }
    }
    return true;
  }

  @Override
  public int raidDisks() {
    return disks;
  }

  @Override
  public int copies() {
    return near * far;
  }

  @Override
  public long arraySizeBytes() {
    return chunks << chunkShift;
  }

  @Override
  public long bitmapCoverSectors() {
    return arraySizeBytes() / 512;
  }

  @Override
  public long runBytes(long arrayOffset) {
    return chunkBytes() - withinChunk(arrayOffset);
  }

  @Override
  public int role(long arrayOffset, int copy) {
    return roleOf[copy % far][(int) (cell(arrayOffset, copy) % disks)];
  }

  @Override
  public long memberOffsetBytes(long arrayOffset, int copy) {
    long row = cell(arrayOffset, copy) / disks;
    int grid = copy % far;
    long memberChunk = interleaved ? row * far + grid : grid * rows + row;
    return (memberChunk << chunkShift) + withinChunk(arrayOffset);
  }

  @Override
  public long arrayOffsetBytes(int role, long memberOffset) {
    if (memberOffset >= memberSizeBytes()) {
      return -1;
    }
    long memberChunk = memberOffset >> chunkShift;
    long row = interleaved ? memberChunk / far : memberChunk % rows;
    int grid = (int) (interleaved ? memberChunk % far : memberChunk / rows);
    long chunk = (row * disks + columnOf[grid][role]) / near;
    return chunk < chunks ? (chunk << chunkShift) + withinChunk(memberOffset) : -1;
  }

  @Override
  public long memberSizeBytes() {
    return (rows * far) << chunkShift;
  }

  @Override
  public int chunkBytes() {
    return 1 << chunkShift;
  }

  @Override
  public boolean covers(IntPredicate rolePresent) {
    // The roles repeat after as many chunks as there are members.
    for (long chunk = 0; chunk < Math.min(chunks, disks); chunk++) {
      int copy = 0;
      while (copy < copies() && !rolePresent.test(role(chunk << chunkShift, copy))) {
        copy++;
      }
      if (copy == copies()) {
        return false;
      }
    }
    return true;
  }

  @Override
  public boolean resizable() {
    return far == 1 || interleaved;
  }

  @Override
  public String levelName() {
    return "raid10";
  }

  @Override
  public String layoutName() {
    return (near > 1 ? "n" + near : "") + (far > 1 ? (interleaved ? "o" : "f") + far : "");
  }

  private long cell(long arrayOffset, int copy) {
    return (arrayOffset >> chunkShift) * near + copy / far;
  }

  private long withinChunk(long offsetBytes) {
    return offsetBytes & (chunkBytes() - 1);
  }
}
