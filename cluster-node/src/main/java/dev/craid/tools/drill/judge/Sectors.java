package dev.craid.tools.drill.judge;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import java.util.zip.CRC32C;

/**
 * A sector that describes itself: the run, its own number and the write's version, then noise that
 * depends on those, then a CRC32C. Versions count from 1.
 */
public final class Sectors {
  public static final int BYTES = 512;

  /** The content of a trimmed or unwritten sector. */
  public static final long ZEROS = 0;

  static final long TORN = -1;
  static final long MISPLACED = -2;

  private static final int SUM_AT = BYTES - Long.BYTES;
  private static final byte[] BLANK = new byte[BYTES];

  private final long run;

  public Sectors(long run) {
    this.run = run;
  }

  byte[] make(long firstSector, int count, long version) {
    var data = ByteBuffer.allocate(count * BYTES);
    for (int index = 0; index < count; index++) {
      long sector = firstSector + index;
      data.putLong(run).putLong(sector).putLong(version);
      var noise = new SplittableRandom((version << 24) + sector);
      while (data.position() % BYTES != SUM_AT) {
        data.putLong(noise.nextLong());
      }
      data.putLong(sum(data.array(), index * BYTES));
    }
    return data.array();
  }

  /** The version in the data's sector at that index, or one of the three constants. */
  long content(byte[] data, int index, long sector) {
    int at = index * BYTES;
    if (Arrays.equals(data, at, at + BYTES, BLANK, 0, BYTES)) {
      return ZEROS;
    }
    var fields = ByteBuffer.wrap(data);
    if (fields.getLong(at + SUM_AT) != sum(data, at)) {
      return TORN;
    }
    boolean belongs = fields.getLong(at) == run && fields.getLong(at + Long.BYTES) == sector;
    return belongs ? fields.getLong(at + 2 * Long.BYTES) : MISPLACED;
  }

  /** Whether each byte of the sector at that index is right for one of the contents. */
  boolean isBlendOf(List<Long> contents, byte[] data, int index, long sector) {
    List<byte[]> sources =
        contents.stream()
            .map(content -> content == ZEROS ? BLANK : make(sector, 1, content))
            .toList();
    return IntStream.range(0, BYTES)
        .allMatch(
            at -> sources.stream().anyMatch(source -> source[at] == data[index * BYTES + at]));
  }

  static String describe(long content) {
    if (content == TORN) {
      return "bytes with a wrong checksum";
    }
    if (content == MISPLACED) {
      return "another sector's data";
    }
    return content == ZEROS ? "zeros" : "version " + content;
  }

  private static long sum(byte[] data, int at) {
    var crc = new CRC32C();
    crc.update(data, at, SUM_AT);
    return crc.getValue();
  }
}
