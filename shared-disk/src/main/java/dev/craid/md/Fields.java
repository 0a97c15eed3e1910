package dev.craid.md;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Instant;
import java.util.Arrays;
import java.util.UUID;

/** The encodings that md's structures share. */
final class Fields {
  private static final int SECONDS_BITS = 40;
  private static final long SECONDS_MASK = (1L << SECONDS_BITS) - 1;

  private Fields() {}

  static ByteBuffer littleEndian(byte[] bytes) {
    return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }

  static byte[] copy(ByteBuffer from) {
    var bytes = new byte[from.capacity()];
    from.get(0, bytes);
    return bytes;
  }

  static UUID uuid(ByteBuffer from, int at) {
    return new UUID(Long.reverseBytes(from.getLong(at)), Long.reverseBytes(from.getLong(at + 8)));
  }

  static void putUuid(ByteBuffer to, int at, UUID uuid) {
    to.putLong(at, Long.reverseBytes(uuid.getMostSignificantBits()));
    to.putLong(at + 8, Long.reverseBytes(uuid.getLeastSignificantBits()));
  }

  /** Text that ends at a zero byte, or fills its field. */
  static String text(ByteBuffer from, int at, int fieldBytes) {
    int length = 0;
    while (length < fieldBytes && from.get(at + length) != 0) {
      length++;
    }
    var bytes = new byte[length];
    from.get(at, bytes);
    return new String(bytes, UTF_8);
  }

  static void putText(ByteBuffer to, int at, int fieldBytes, String text) {
    byte[] bytes = text.getBytes(UTF_8);
    if (bytes.length > fieldBytes) {
      throw new IllegalArgumentException(text + " is longer than " + fieldBytes + " bytes");
    }
    to.put(at, Arrays.copyOf(bytes, fieldBytes));
  }

  /** Seconds are in the low 40 bits. The rest may hold microseconds, which nothing reads. */
  static Instant time(ByteBuffer from, int at) {
    return Instant.ofEpochSecond(from.getLong(at) & SECONDS_MASK);
  }

  static void putTime(ByteBuffer to, int at, Instant time) {
    to.putLong(at, time.getEpochSecond() & SECONDS_MASK);
  }
}
