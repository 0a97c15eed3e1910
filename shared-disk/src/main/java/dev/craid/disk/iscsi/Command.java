package dev.craid.disk.iscsi;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import java.nio.ByteBuffer;

/** A SCSI command and the range of memory that it moves. */
record Command(ByteBuffer cdb, Kind kind, ByteBuf data, int index, int lengthBytes) {
  /** The direction and task attribute, with their flags in a SCSI Command PDU. */
  enum Kind {
    PLAIN(0x01),
    ORDERED(0x02),
    IN(0x41),
    OUT(0x21);

    final int flags;

    Kind(int flags) {
      this.flags = flags;
    }
  }

  private static final int TEST_UNIT_READY = 0x00;
  private static final int SYNCHRONIZE_CACHE_10 = 0x35;
  private static final int READ_16 = 0x88;
  private static final int WRITE_16 = 0x8a;
  private static final int WRITE_SAME_16 = 0x93;
  private static final int FUA = 0x08;
  private static final int UNMAP = 0x08;

  /** A CDB with its first two bytes set. */
  static ByteBuffer newCdb(int opcode, int second) {
    return ByteBuffer.allocate(16).put(0, (byte) opcode).put(1, (byte) second);
  }

  static Command read(long block, int blocks, ByteBuf to, int index, int lengthBytes) {
    return new Command(range(READ_16, 0, block, blocks), Kind.IN, to, index, lengthBytes);
  }

  static Command write(
      long block, int blocks, ByteBuf from, int index, int lengthBytes, boolean fua) {
    return new Command(
        range(WRITE_16, fua ? FUA : 0, block, blocks), Kind.OUT, from, index, lengthBytes);
  }

  static Command writeSame(long block, int blocks, ByteBuf from, int blockBytes, boolean unmap) {
    return new Command(
        range(WRITE_SAME_16, unmap ? UNMAP : 0, block, blocks), Kind.OUT, from, 0, blockBytes);
  }

  static Command synchronizeCache() {
    return new Command(newCdb(SYNCHRONIZE_CACHE_10, 0), Kind.PLAIN, Unpooled.EMPTY_BUFFER, 0, 0);
  }

  /** Does nothing, but only once every older command in its task set has ended. */
  static Command barrier() {
    return new Command(newCdb(TEST_UNIT_READY, 0), Kind.ORDERED, Unpooled.EMPTY_BUFFER, 0, 0);
  }

  private static ByteBuffer range(int opcode, int flags, long block, int blocks) {
    return newCdb(opcode, flags).putLong(2, block).putInt(10, blocks);
  }
}
