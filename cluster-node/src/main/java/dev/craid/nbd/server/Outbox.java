package dev.craid.nbd.server;

import static java.nio.charset.StandardCharsets.US_ASCII;

import dev.craid.nbd.NbdProtocol;
import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import org.jspecify.annotations.Nullable;

/** Encodes one connection's replies, and flushes them once per turn of its loop. */
final class Outbox {
  private static final int HEADERS_BYTES = 512;
  private static final int SIMPLE_HEADER_BYTES = 16;
  private static final int CHUNK_HEADER_BYTES = 20;
  private static final int ERROR_FIELDS_BYTES = Integer.BYTES + Short.BYTES;

  /** Replies are reported as sent in groups of about this cost, or of one flush. */
  private static final int GROUP_BYTES = 256 << 10;

  /** Told when replies hold no more memory, because they were sent or never will be. */
  interface ReplyListener {
    void sent(int replies, long costBytes);
  }

  private final Channel channel;
  private final boolean structured;
  private final ReplyListener listener;
  private final Runnable flush = this::flush;

  /** The newest buffer, held back so that headers can join it and a promise can go with it. */
  private @Nullable ByteBuf tail;

  private boolean tailTakesHeaders;
  private boolean flushScheduled;
  private int groupReplies;
  private long groupCostBytes;
  private int unsentReplies;

  Outbox(Channel channel, boolean structured, ReplyListener listener) {
    this.channel = channel;
    this.structured = structured;
    this.listener = listener;
  }

  void success(long cookie, int costBytes) {
    simple(0, cookie);
    count(costBytes);
  }

  /** Takes over the data. */
  void data(long cookie, long offsetBytes, ByteBuf data, int costBytes) {
    if (structured) {
      int payloadBytes = Long.BYTES + data.readableBytes();
      chunk(NbdProtocol.REPLY_TYPE_OFFSET_DATA, cookie, payloadBytes, Long.BYTES)
          .writeLong(offsetBytes);
    } else {
      simple(0, cookie);
    }
    append(data, false);
    count(costBytes);
  }

  /** An error reply never carries data, even for a read. */
  void error(long cookie, int error, String message, int costBytes) {
    if (structured) {
      int payloadBytes = ERROR_FIELDS_BYTES + message.length();
      chunk(NbdProtocol.REPLY_TYPE_ERROR, cookie, payloadBytes, payloadBytes)
          .writeInt(error)
          .writeShort(message.length())
          .writeCharSequence(message, US_ASCII);
    } else {
      simple(error, cookie);
    }
    count(costBytes);
  }

  boolean hasUnsent() {
    return unsentReplies > 0;
  }

  void flush() {
    flushScheduled = false;
    ByteBuf last = tail;
    if (last != null) {
      tail = null;
      writeEndOfGroup(last);
      channel.flush();
    }
  }

  private void simple(int error, long cookie) {
    room(SIMPLE_HEADER_BYTES)
        .writeInt(NbdProtocol.SIMPLE_REPLY_MAGIC)
        .writeInt(error)
        .writeLong(cookie);
  }

  private ByteBuf chunk(int type, long cookie, int payloadBytes, int inlineBytes) {
    return room(CHUNK_HEADER_BYTES + inlineBytes)
        .writeInt(NbdProtocol.STRUCTURED_REPLY_MAGIC)
        .writeShort(NbdProtocol.REPLY_FLAG_DONE)
        .writeShort(type)
        .writeLong(cookie)
        .writeInt(payloadBytes);
  }

  private ByteBuf room(int bytes) {
    if (tail != null && tailTakesHeaders && tail.isWritable(bytes)) {
      return tail;
    }
    ByteBuf headers = channel.alloc().ioBuffer(HEADERS_BYTES);
    append(headers, true);
    return headers;
  }

  private void append(ByteBuf next, boolean takesHeaders) {
    ByteBuf previous = tail;
    tail = next;
    tailTakesHeaders = takesHeaders;
    if (previous != null && groupCostBytes >= GROUP_BYTES) {
      writeEndOfGroup(previous);
    } else if (previous != null) {
      var _ = channel.write(previous, channel.voidPromise());
    }
  }

  private void count(int costBytes) {
    groupReplies++;
    groupCostBytes += costBytes;
    unsentReplies++;
    if (!flushScheduled) {
      flushScheduled = true;
      channel.eventLoop().execute(flush);
    }
  }

  private void writeEndOfGroup(ByteBuf last) {
    int replies = groupReplies;
    long costBytes = groupCostBytes;
    groupReplies = 0;
    groupCostBytes = 0;
    var _ =
        channel
            .write(last)
            .addListener(
                write -> {
                  if (!write.isSuccess() && channel.isOpen()) {
                    channel.pipeline().fireExceptionCaught(write.cause());
                  }
                  unsentReplies -= replies;
                  listener.sent(replies, costBytes);
                });
  }
}
