package dev.craid.nbd.server;

import dev.craid.nbd.NbdProtocol;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;

/**
 * A reusable request header.
 *
 * <pre>
 * 0 magic   4 flags   6 command   8 cookie   16 offset   24 length   28
 * </pre>
 */
final class RequestHeader {
  static final int BYTES = 28;

  private final ByteBuf bytes = Unpooled.wrappedBuffer(new byte[BYTES]).clear();

  /** Full when the header is complete. */
  ByteBuf bytes() {
    return bytes;
  }

  boolean hasMagic() {
    return bytes.getInt(0) == NbdProtocol.REQUEST_MAGIC;
  }

  /** Whether any of these flags is set. */
  boolean has(int flags) {
    return (bytes.getUnsignedShort(4) & flags) != 0;
  }

  int command() {
    return bytes.getUnsignedShort(6);
  }

  long cookie() {
    return bytes.getLong(8);
  }

  /** Negative if its top bit is set. */
  long offsetBytes() {
    return bytes.getLong(16);
  }

  long lengthBytes() {
    return bytes.getUnsignedInt(24);
  }

  /** How many bytes follow the header. */
  long payloadBytes() {
    return command() == NbdProtocol.CMD_WRITE ? lengthBytes() : 0;
  }
}
