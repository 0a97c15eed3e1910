package dev.craid.lock.state;

import java.util.Arrays;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/** The 64 bytes that travel with a resource. Immutable. */
public final class ValueBlock {
  public static final int SIZE_BYTES = 64;

  /** The value of a resource that nobody has written: all zeros, and valid. */
  public static final ValueBlock ZERO = of(new byte[0]);

  private final byte[] bytes;
  private final boolean valid;

  private ValueBlock(byte[] bytes, boolean valid) {
    this.bytes = bytes;
    this.valid = valid;
  }

  /** A valid block that starts with {@code bytes} and is padded with zeros. */
  public static ValueBlock of(byte[] bytes) {
    if (bytes.length > SIZE_BYTES) {
      throw new IllegalArgumentException(
          "a value block holds at most " + SIZE_BYTES + " bytes, not " + bytes.length);
    }
    return new ValueBlock(Arrays.copyOf(bytes, SIZE_BYTES), true);
  }

  /** A copy of all 64 bytes. */
  public byte[] bytes() {
    return bytes.clone();
  }

  /** False from the fencing of a PW or EX holder until the next store: DLM's VALNOTVALID. */
  public boolean valid() {
    return valid;
  }

  /** The same bytes, flagged as not valid. */
  public ValueBlock invalidated() {
    return new ValueBlock(bytes, false);
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof ValueBlock that
        && valid == that.valid
        && Arrays.equals(bytes, that.bytes);
  }

  @Override
  public int hashCode() {
    return 31 * Arrays.hashCode(bytes) + Boolean.hashCode(valid);
  }

  @Override
  public String toString() {
    int length = SIZE_BYTES;
    while (length > 1 && bytes[length - 1] == 0) {
      length--;
    }
    return HexFormat.of().formatHex(bytes, 0, length) + (valid ? "" : " (not valid)");
  }
}
