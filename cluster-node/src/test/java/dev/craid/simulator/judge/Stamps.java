package dev.craid.simulator.judge;

import dev.craid.simulator.disks.Medium;
import io.netty.buffer.ByteBuf;
import java.nio.ByteBuffer;

/** Sector contents that name their write and their place, and that no sum of others can mimic. */
public final class Stamps {
  static final long ZEROS = 0;
  static final long GARBAGE = -1;

  private static final int WORDS = Medium.SECTOR / Long.BYTES;

  private Stamps() {}

  public static void fill(ByteBuf to, long value, int firstSector, int sectors) {
    for (int sector = firstSector; sector < firstSector + sectors; sector++) {
      for (int word = 0; word < WORDS; word++) {
        to.writeLong(word(value, sector, word));
      }
    }
  }

  public static boolean isGarbage(byte[] content, int sector) {
    return valueOf(ByteBuffer.wrap(content), sector * Medium.SECTOR, sector) == GARBAGE;
  }

  /** The value that the bytes at the index hold, if they are meant for this sector. */
  static long valueOf(ByteBuffer bytes, int index, int sector) {
    long value = bytes.getLong(index);
    for (int word = 1; word < WORDS; word++) {
      if (bytes.getLong(index + word * Long.BYTES) != word(value, sector, word)) {
        return GARBAGE;
      }
    }
    return value;
  }

  static String describe(long value) {
    return value == ZEROS ? "zeros" : value == GARBAGE ? "garbage" : "write " + value;
  }

  private static long word(long value, int sector, int word) {
    if (value == ZEROS || word == 0) {
      return value;
    }
    long mixed = ((value << 32) + ((long) sector << 8) + word) * 0x9e3779b97f4a7c15L;
    return mixed ^ (mixed >>> 29);
  }
}
