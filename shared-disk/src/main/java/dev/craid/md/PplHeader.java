package dev.craid.md;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.zip.CRC32C;

/**
 * One header of a member's partial parity log. Its entries' partial parity follows it, in order.
 *
 * @param generation grows with each header; of a chain of headers only the newest counts
 */
public record PplHeader(long generation, List<Entry> entries) {
  public static final int SIZE_BYTES = 4096;
  public static final int MAX_ENTRIES = 148;

  /** The most members that Linux runs a log on. */
  public static final int MAX_DISKS = 64;

  // Byte offsets of the little-endian fields. All ones come before them.
  private static final int SIGNATURE = 512;
  private static final int GENERATION = 520;
  private static final int COUNT = 528;
  private static final int CHECKSUM = 532;
  private static final int ENTRIES = 536;

  /**
   * A write to neighbouring chunks of one stripe.
   *
   * @param dataSector where it starts in the array
   * @param partialBytes the length of the XOR of the chunks that it left alone; zero if it left
   *     none
   * @param checksum of that XOR
   */
  public record Entry(
      long dataSector, int partialBytes, int dataBytes, int parityRole, int checksum) {}

  public PplHeader {
    if (entries.size() > MAX_ENTRIES) {
      throw new IllegalArgumentException("a header cannot hold " + entries.size() + " entries");
    }
    entries = List.copyOf(entries);
  }

  /** Empty unless the bytes are an intact header of this array. */
  public static Optional<PplHeader> parse(byte[] bytes, UUID array) {
    ByteBuffer block = Fields.littleEndian(Arrays.copyOf(bytes, SIZE_BYTES));
    int stored = block.getInt(CHECKSUM);
    int count = block.getInt(COUNT);
    if (stored != checksum(block.putInt(CHECKSUM, 0).duplicate())
        || block.getInt(SIGNATURE) != signature(array)
        || count < 0
        || count > MAX_ENTRIES) {
      return Optional.empty();
    }
    var entries = new ArrayList<Entry>();
    block.position(ENTRIES);
    while (entries.size() < count) {
      var entry =
          new Entry(
              block.getLong(), block.getInt(), block.getInt(), block.getInt(), block.getInt());
      if (entry.partialBytes() < 0 || entry.partialBytes() % 512 != 0) {
        return Optional.empty();
      }
      entries.add(entry);
    }
    return Optional.of(new PplHeader(block.getLong(GENERATION), entries));
  }

  /** Consumes the bytes. */
  public static int checksum(ByteBuffer bytes) {
    var crc = new CRC32C();
    crc.update(bytes);
    return (int) crc.getValue();
  }

  public byte[] toBytes(UUID array) {
    var bytes = new byte[SIZE_BYTES];
    Arrays.fill(bytes, 0, SIGNATURE, (byte) 0xff);
    ByteBuffer block = Fields.littleEndian(bytes);
    block
        .putInt(SIGNATURE, signature(array))
        .putLong(GENERATION, generation)
        .putInt(COUNT, entries.size());
    block.position(ENTRIES);
    for (Entry entry : entries) {
      block.putLong(entry.dataSector()).putInt(entry.partialBytes()).putInt(entry.dataBytes());
      block.putInt(entry.parityRole()).putInt(entry.checksum());
    }
    block.putInt(CHECKSUM, checksum(ByteBuffer.wrap(bytes)));
    return bytes;
  }

  /** From this header to the next. */
  public long spanBytes() {
    return SIZE_BYTES + entries.stream().mapToLong(Entry::partialBytes).sum();
  }

  private static int signature(UUID array) {
    ByteBuffer bytes = Fields.littleEndian(new byte[16]);
    Fields.putUuid(bytes, 0, array);
    return checksum(bytes);
  }
}
