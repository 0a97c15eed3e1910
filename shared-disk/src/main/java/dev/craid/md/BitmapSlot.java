package dev.craid.md;

import java.nio.ByteBuffer;
import java.util.BitSet;

/**
 * One node's part of the bitmap. After the header, chunk n is bit n % 8 of byte n / 8.
 *
 * @param bits the dirty chunks; not copied
 */
public record BitmapSlot(BitmapHeader header, BitSet bits) {
  /** Ignores bits past the last chunk, which mdadm leaves set in slot 0. */
  public static BitmapSlot parse(byte[] slot) throws FormatException {
    BitmapHeader header = BitmapHeader.parse(slot);
    if (slot.length < BitmapHeader.SIZE_BYTES + Math.ceilDiv(header.chunks(), 8)) {
      throw new FormatException(
          "the bitmap is cut short: %d bytes cannot hold %d chunks"
              .formatted(slot.length, header.chunks()));
    }
    return new BitmapSlot(header, bitsOf(slot, header.chunks()));
  }

  /** A slot in which every chunk is dirty. */
  public static BitmapSlot allDirty(BitmapHeader header) {
    var bits = new BitSet();
    bits.set(0, header.chunks());
    return new BitmapSlot(header, bits);
  }

  /** {@link BitmapHeader#slotBytes} long, with zeros past the last chunk. */
  public byte[] toBytes() {
    var slot = new byte[header.slotBytes()];
    header.writeTo(slot);
    byte[] packed = bits.get(0, header.chunks()).toByteArray();
    System.arraycopy(packed, 0, slot, BitmapHeader.SIZE_BYTES, packed.length);
    return slot;
  }

  static BitSet bitsOf(byte[] slot, int chunks) {
    return BitSet.valueOf(ByteBuffer.wrap(slot, BitmapHeader.SIZE_BYTES, Math.ceilDiv(chunks, 8)))
        .get(0, chunks);
  }
}
