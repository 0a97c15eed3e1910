package dev.craid.disk;

import io.netty.buffer.ByteBuf;
import java.io.Closeable;
import java.io.IOException;

/**
 * A disk that several nodes may have open at once.
 *
 * <p>The methods that take a {@link Completion} are called on the given loop, never block and never
 * throw. Each completes exactly once, on that loop, after the call has returned, and only when the
 * request can no longer touch the buffer. Nor can it touch the disk then, unless it fails with
 * {@link WriteInDoubtException}. Any number may be in flight, in no order.
 *
 * <p>A failure's type gives its cause: {@link UnreachableException} for a lost path or a disk that
 * does not answer, {@link NoSpaceException} for a thin disk that is full, and {@link
 * FencedException} for an opener that has lost its right to the disk. A medium error is a plain
 * {@link IOException}. While a write is in doubt, the device sends no other write, and keeps trying
 * to settle it, even after it is closed.
 *
 * <p>Offsets and lengths are multiples of {@link #blockBytes()}. Buffers come from {@link
 * IoLoop#allocate}; the caller keeps them alive until completion, and their indexes are untouched.
 *
 * <p>The other methods may block, and are never called on a loop.
 */
public interface BlockDevice extends Closeable {
  /** The name that the disk was opened by, without any secret. */
  String address();

  /** The smallest unit of I/O: 512 or 4096. Never blocks. */
  int blockBytes();

  /** Asks the disk for its present size, which may have changed since it was opened. */
  long sizeBytes() throws IOException;

  /** Fills the range of the buffer completely, or fails. */
  void read(IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done);

  /** Writes all of the range, or fails. With {@code fua} it is durable at completion. */
  void write(
      IoLoop loop,
      long offsetBytes,
      ByteBuf from,
      int index,
      int lengthBytes,
      boolean fua,
      Completion done);

  /**
   * Makes the range read as zeros, on every kind of disk. With {@code discard} its space is given
   * back where the disk can do that.
   */
  void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done);

  /** Makes durable every write that had completed, on any loop, before this call. */
  void flush(IoLoop loop, Completion done);

  /**
   * The first offset at or after the given one that may hold anything but zeros; {@link
   * Long#MAX_VALUE} if there is none. A disk that cannot tell returns its argument.
   */
  long nextDataOffsetBytes(long offsetBytes) throws IOException;

  /** The marks by which this disk's users see and fence each other. */
  Marks marks();

  /**
   * Lets go of the disk without waiting for it. Later requests fail. This opener's marks go away
   * once its requests in flight have ended, and no sooner; with none in flight, before this
   * returns.
   */
  @Override
  void close();
}
