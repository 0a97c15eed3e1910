package dev.craid.md;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.stream.Stream;
import java.util.zip.CRC32C;

/**
 * One meta block of a write journal. A page for each of its payloads' checksums follows it, in a
 * ring that starts at the journal's data offset.
 *
 * @param sequence one more than the block's before it
 * @param positionSectors its own place in the ring
 */
public record JournalBlock(long sequence, long positionSectors, List<Payload> payloads) {
  public static final int PAGE_BYTES = 4096;

  private static final int MAGIC_VALUE = 0x6433c509;
  private static final int PAGE_SECTORS = PAGE_BYTES / 512;

  // Byte offsets of the little-endian fields.
  private static final int CHECKSUM = 4;
  private static final int VERSION = 8;
  private static final int USED = 12;
  private static final int SEQUENCE = 16;
  private static final int POSITION = 24;
  private static final int PAYLOADS = 32;

  private static final int DATA_TYPE = 0;
  private static final int PARITY_TYPE = 1;
  private static final int FLUSH_TYPE = 2;
  private static final int PAYLOAD_HEADER_BYTES = 16;

  /** What a payload says. */
  public enum Kind {
    /** A page of the array, at an array sector. */
    DATA,
    /** P, and on raid6 Q, at a member sector. They cover all data of that row logged before. */
    PARITY,
    /** The row at a member sector is on the members. Only Linux writes these. */
    FLUSH
  }

  /** One entry of a block. */
  public record Payload(Kind kind, long sector, List<Integer> checksums) {}

  /** How many rows of pages, each with all its data and parity, one block can describe. */
  public static int rowsPerBlock(int dataDisks, int parityDisks) {
    int rowBytes =
        (dataDisks + 1) * PAYLOAD_HEADER_BYTES + (dataDisks + parityDisks) * Integer.BYTES;
    return (PAGE_BYTES - PAYLOADS) / rowBytes;
  }

  /** Consumes the page. */
  public static int checksum(UUID array, ByteBuffer page) {
    ByteBuffer seed = Fields.littleEndian(new byte[16]);
    Fields.putUuid(seed, 0, array);
    var crc = new CRC32C();
    crc.update(seed);
    crc.update(page);
    return ~(int) crc.getValue(); // md leaves out the final inversion.
  }

  /** Empty unless the bytes are an intact block of this array. Throws if one makes no sense. */
  public static Optional<JournalBlock> parse(byte[] bytes, UUID array) throws FormatException {
    ByteBuffer block = Fields.littleEndian(Arrays.copyOf(bytes, PAGE_BYTES));
    int stored = block.getInt(CHECKSUM);
    if (block.getInt(0) != MAGIC_VALUE
        || stored != checksum(array, block.putInt(CHECKSUM, 0).duplicate())) {
      return Optional.empty();
    }
    int used = block.getInt(USED);
    require(block.get(VERSION) == 1 && used >= PAYLOADS && used <= PAGE_BYTES);
    var payloads = new ArrayList<Payload>();
    block.limit(used).position(PAYLOADS);
    while (block.hasRemaining()) {
      readPayload(block, payloads);
    }
    return Optional.of(
        new JournalBlock(block.getLong(SEQUENCE), block.getLong(POSITION), payloads));
  }

  public byte[] toBytes(UUID array) {
    var bytes = new byte[PAGE_BYTES];
    ByteBuffer block = Fields.littleEndian(bytes);
    block
        .putInt(0, MAGIC_VALUE)
        .put(VERSION, (byte) 1)
        .putLong(SEQUENCE, sequence)
        .putLong(POSITION, positionSectors);
    block.position(PAYLOADS);
    for (Payload payload : payloads) {
      int type =
          switch (payload.kind()) {
            case DATA -> DATA_TYPE;
            case PARITY -> PARITY_TYPE;
            case FLUSH -> throw new IllegalArgumentException("craid logs no flushes");
          };
      block
          .putInt(type)
          .putInt(payload.checksums().size() * PAGE_SECTORS)
          .putLong(payload.sector());
      payload.checksums().forEach(block::putInt);
    }
    block.putInt(USED, block.position());
    block.putInt(CHECKSUM, checksum(array, ByteBuffer.wrap(bytes)));
    return bytes;
  }

  /** The pages that follow the block. */
  public int pages() {
    return payloads.stream().mapToInt(payload -> payload.checksums().size()).sum();
  }

  private static void readPayload(ByteBuffer block, List<Payload> to) throws FormatException {
    require(block.remaining() >= 2 * Integer.BYTES);
    int type = block.getInt() & 0xffff; // The rest is flags, which Linux never sets.
    int size = block.getInt();
    if (type == FLUSH_TYPE) {
      require(size >= 0 && size <= block.remaining() && size % Long.BYTES == 0);
      for (int left = size; left > 0; left -= Long.BYTES) {
        to.add(new Payload(Kind.FLUSH, block.getLong(), List.of()));
      }
      return;
    }
    int pages = size / PAGE_SECTORS;
    require(type == DATA_TYPE || type == PARITY_TYPE);
    require(size == PAGE_SECTORS || (type == PARITY_TYPE && size == 2 * PAGE_SECTORS));
    require(block.remaining() >= Long.BYTES + pages * Integer.BYTES);
    long sector = block.getLong();
    List<Integer> checksums = Stream.generate(block::getInt).limit(pages).toList();
    to.add(new Payload(type == DATA_TYPE ? Kind.DATA : Kind.PARITY, sector, checksums));
  }

  private static void require(boolean condition) throws FormatException {
    if (!condition) {
      throw new FormatException(
          "the journal has a block that craid does not understand; replay it under Linux");
    }
  }
}
