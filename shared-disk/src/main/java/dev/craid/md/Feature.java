package dev.craid.md;

import java.util.Locale;

/** The bits of a superblock's feature map. */
public enum Feature {
  BITMAP_OFFSET(0x1),
  RECOVERY_OFFSET(0x2),
  RESHAPE_ACTIVE(0x4),
  BAD_BLOCKS(0x8),
  REPLACEMENT(0x10),
  RESHAPE_BACKWARDS(0x20),
  NEW_OFFSET(0x40),
  RECOVERY_BITMAP(0x80),
  CLUSTERED(0x100),
  JOURNAL(0x200),
  PPL(0x400),
  MULTIPLE_PPLS(0x800),
  RAID0_LAYOUT(0x1000);

  /** The bits that describe one member. All others describe the array. */
  static final int PER_DEVICE_MASK =
      RECOVERY_OFFSET.mask
          | BAD_BLOCKS.mask
          | REPLACEMENT.mask
          | NEW_OFFSET.mask
          | RECOVERY_BITMAP.mask;

  private final int mask;

  Feature(int mask) {
    this.mask = mask;
  }

  public int mask() {
    return mask;
  }

  /** The name for people: {@code bitmap-offset}. */
  public String label() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
