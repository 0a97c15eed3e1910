package dev.craid.nbd.server;

import dev.craid.disk.IoLoop;
import dev.craid.nbd.NbdProtocol;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufAllocator;
import io.netty.channel.DefaultMaxMessagesRecvByteBufAllocator;
import java.util.ArrayDeque;
import java.util.Iterator;
import org.jspecify.annotations.Nullable;

/**
 * What a client has sent and the server has not yet taken up. It also hands the socket its buffers,
 * so that most of a large payload goes from the kernel straight to where the disks will take it.
 */
final class Inbox extends DefaultMaxMessagesRecvByteBufAllocator {
  private static final int READ_BYTES = 128 << 10;
  private static final int HEADER_READ_BYTES = 4096;
  private static final int MIN_DIRECT_BYTES = 32 << 10;
  private static final int READS_PER_TURN = 16;

  /** A paused connection reads on up to here, which is how it sees the end of the stream. */
  private static final int FULL_BYTES = 1 << 20;

  private final IoLoop loop;
  private final ArrayDeque<ByteBuf> buffers = new ArrayDeque<>();
  private long capacityBytes;

  /** The unfinished buffer that the next bytes belong in, if the socket may fill it itself. */
  private @Nullable ByteBuf target;

  /** The part of the target that the socket was last given. */
  private @Nullable ByteBuf window;

  /** Large writes come in runs, so after one, read little more than the next header. */
  private boolean expectsLargeWrite = true;

  Inbox(IoLoop loop) {
    super(READS_PER_TURN);
    this.loop = loop;
  }

  @Override
  public MaxMessageHandle newHandle() {
    return new MaxMessageHandle() {
      @Override
      public int guess() {
        return expectsLargeWrite ? HEADER_READ_BYTES : READ_BYTES;
      }

      @Override
      public ByteBuf allocate(ByteBufAllocator unused) {
        if (target != null && target.writableBytes() >= MIN_DIRECT_BYTES) {
          window = target.retainedSlice(target.writerIndex(), target.writableBytes()).clear();
          return window;
        }
        window = null;
        return loop.allocate(guess());
      }
    };
  }

  /** Takes over bytes that have arrived. */
  @SuppressWarnings("ReferenceEquality") // Buffers compare by content, and this is about which one.
  void add(ByteBuf bytes) {
    expectsLargeWrite = bytes == window;
    if (expectsLargeWrite && target != null) {
      target.writerIndex(target.writerIndex() + bytes.readableBytes());
      bytes.release();
    } else {
      buffers.add(bytes);
      capacityBytes += bytes.capacity();
    }
    window = null;
  }

  /**
   * Moves bytes into the buffer, and returns whether that is full. Until it is, call again after
   * each {@link #add}.
   *
   * @param direct whether the socket may write into the buffer itself
   */
  boolean fill(ByteBuf to, boolean direct) {
    while (to.isWritable() && !buffers.isEmpty()) {
      ByteBuf first = buffers.getFirst();
      to.writeBytes(first, Math.min(first.readableBytes(), to.writableBytes()));
      dropIfEmpty(first);
    }
    target = direct && to.isWritable() ? to : null;
    return !to.isWritable();
  }

  /** Discards up to this many bytes, and returns how many are still to come. */
  long skip(long lengthBytes) {
    long leftBytes = lengthBytes;
    while (leftBytes > 0 && !buffers.isEmpty()) {
      ByteBuf first = buffers.getFirst();
      int bytes = (int) Math.min(first.readableBytes(), leftBytes);
      dropIfEmpty(first.skipBytes(bytes));
      leftBytes -= bytes;
    }
    return leftBytes;
  }

  boolean isFull() {
    return capacityBytes >= FULL_BYTES;
  }

  /** Whether the last bytes that arrived are a request to disconnect. */
  boolean endsWithDisconnect() {
    var last = new RequestHeader();
    int missingBytes = RequestHeader.BYTES;
    for (Iterator<ByteBuf> newest = buffers.descendingIterator();
        newest.hasNext() && missingBytes > 0; ) {
      ByteBuf buffer = newest.next();
      int bytes = Math.min(missingBytes, buffer.readableBytes());
      missingBytes -= bytes;
      last.bytes().setBytes(missingBytes, buffer, buffer.writerIndex() - bytes, bytes);
    }
    return missingBytes == 0 && last.hasMagic() && last.command() == NbdProtocol.CMD_DISC;
  }

  void clear() {
    skip(Long.MAX_VALUE);
    target = null;
  }

  private void dropIfEmpty(ByteBuf first) {
    if (!first.isReadable()) {
      capacityBytes -= first.capacity();
      buffers.removeFirst().release();
    }
  }
}
