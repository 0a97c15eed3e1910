package dev.craid.md;

import java.nio.ByteBuffer;
import java.util.ArrayList;

/**
 * The byte offsets of a version 1 superblock's little-endian fields, and the rules for their
 * values.
 *
 * <pre>
 *   0..127  constant facts of the array      192..255  the array's state
 * 128..191  facts of this member             256..     one 16-bit role for each device number
 * </pre>
 */
final class SuperblockFormat {
  static final int MAGIC_VALUE = 0xa92b4efc;

  static final int MAGIC = 0;
  static final int MAJOR_VERSION = 4;
  static final int FEATURE_MAP = 8;
  static final int ARRAY_UUID = 16;
  static final int NAME = 32;
  static final int CREATION_TIME = 64;
  static final int LEVEL = 72;
  static final int LAYOUT = 76;
  static final int SIZE = 80;
  static final int CHUNK = 88;
  static final int RAID_DISKS = 92;
  static final int BITMAP_OFFSET = 96;
  static final int PPL_OFFSET = 96;
  static final int PPL_SIZE = 98;

  /** The first field that belongs to one member. */
  static final int NEW_OFFSET = 124;

  static final int DATA_OFFSET = 128;
  static final int DATA_SIZE = 136;
  static final int SUPER_OFFSET = 144;
  static final int RECOVERY_OFFSET = 152;
  static final int DEV_NUMBER = 160;
  static final int DEVICE_UUID = 168;
  static final int DEV_FLAGS = 184;
  static final int BBLOG_SHIFT = 185;
  static final int BBLOG_SIZE = 186;
  static final int BBLOG_OFFSET = 188;

  /** The first field after those that belong to one member. */
  static final int UPDATE_TIME = 192;

  static final int EVENTS = 200;
  static final int RESYNC_OFFSET = 208;
  static final int CHECKSUM = 216;
  static final int MAX_DEV = 220;
  static final int ROLES = 256;

  static final int WRITE_MOSTLY_FLAG = 1;
  static final int SUPER_OFFSET_SECTORS = Superblock.OFFSET_BYTES / 512;

  private SuperblockFormat() {}

  /** The sum of the 32-bit words up to the last role, with the carry added back once. */
  static int checksum(ByteBuffer block) {
    int end = ROLES + 2 * block.getInt(MAX_DEV);
    long sum = 0;
    for (int at = 0; at + 4 <= end; at += 4) {
      sum += at == CHECKSUM ? 0 : Integer.toUnsignedLong(block.getInt(at));
    }
    if (end % 4 != 0) {
      sum += block.getChar(end - 2);
    }
    return (int) (sum + (sum >>> 32));
  }

  static void requireIntact(ByteBuffer block) throws FormatException {
    requireRange("major version", unsigned(block, MAJOR_VERSION), 1, 1);
    requireRange("max_dev", unsigned(block, MAX_DEV), 0, Superblock.MAX_DEVICES);
    if (block.getInt(CHECKSUM) != checksum(block)) {
      throw new FormatException(
          "the superblock has a bad checksum (%08x, expected %08x)"
              .formatted(block.getInt(CHECKSUM), checksum(block)));
    }
    requireRange(
        "super_offset", block.getLong(SUPER_OFFSET), SUPER_OFFSET_SECTORS, SUPER_OFFSET_SECTORS);
    requireRange("raid_disks", unsigned(block, RAID_DISKS), 1, Superblock.MAX_DEVICES);
    requireRange("dev_number", unsigned(block, DEV_NUMBER), 0, Superblock.MAX_DEVICES - 1);
    requireRange("chunk size", unsigned(block, CHUNK), 0, Integer.MAX_VALUE);
    requireRange("size", block.getLong(SIZE), 0, Superblock.MAX_MEMBER_SECTORS);
    requireRange("data_size", block.getLong(DATA_SIZE), 0, Superblock.MAX_MEMBER_SECTORS);
    requireRange(
        "data_offset",
        block.getLong(DATA_OFFSET),
        SUPER_OFFSET_SECTORS + Superblock.SIZE_BYTES / 512,
        Superblock.MAX_MEMBER_SECTORS);
    requireRange("event count", block.getLong(EVENTS), 0, Long.MAX_VALUE);
    if ((block.getInt(FEATURE_MAP) & Feature.RECOVERY_OFFSET.mask()) != 0
        && block.getLong(RECOVERY_OFFSET) != Superblock.MAX_SECTOR) {
      requireRange(
          "recovery_offset", block.getLong(RECOVERY_OFFSET), 0, Superblock.MAX_MEMBER_SECTORS);
    }
  }

  static void requireSupported(int featureMap) throws FormatException {
    var problems = new ArrayList<String>();
    int unknown = featureMap;
    for (Feature feature : Feature.values()) {
      unknown &= ~feature.mask();
      String problem = problemWith(feature);
      if ((featureMap & feature.mask()) != 0 && !problem.isEmpty() && !problems.contains(problem)) {
        problems.add(problem);
      }
    }
    if (unknown != 0) {
      problems.addFirst(
          "unknown feature bits 0x%x (use the Linux that set them)".formatted(unknown));
    }
    if (!problems.isEmpty()) {
      throw new FormatException("the superblock has " + String.join(" and ", problems));
    }
  }

  /** Why craid does not run an array with the feature; empty if it does. */
  private static String problemWith(Feature feature) {
    return switch (feature) {
      case BITMAP_OFFSET,
          RECOVERY_OFFSET,
          BAD_BLOCKS,
          REPLACEMENT,
          RECOVERY_BITMAP,
          CLUSTERED,
          JOURNAL,
          PPL,
          MULTIPLE_PPLS,
          RAID0_LAYOUT ->
          "";
      case RESHAPE_ACTIVE, RESHAPE_BACKWARDS -> "a reshape in progress (let Linux finish it)";
      case NEW_OFFSET -> "a new data offset pending (let Linux finish the reshape)";
    };
  }

  private static long unsigned(ByteBuffer block, int at) {
    return Integer.toUnsignedLong(block.getInt(at));
  }

  private static void requireRange(String field, long value, long min, long max)
      throws FormatException {
    if (value < min || value > max) {
      throw new FormatException(
          "the superblock has an impossible %s: %s".formatted(field, Long.toUnsignedString(value)));
    }
  }
}
