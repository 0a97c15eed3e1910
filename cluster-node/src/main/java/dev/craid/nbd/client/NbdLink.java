package dev.craid.nbd.client;

import dev.craid.disk.IoLoop;
import dev.craid.nbd.NbdProtocol;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Request;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.handler.ssl.SslContext;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** The client's end of one connection to another craid node. Used only on its loop. */
public final class NbdLink extends ChannelInboundHandlerAdapter {
  private static final int HANDSHAKE_SECONDS = 10;
  private static final int REQUEST_BYTES = 28;

  /** Whose requests it carries. */
  public interface LinkListener {
    void opened(long sizeBytes);

    @Nullable Request asked(long cookie);

    /** The request is about to be ended. */
    void answered(long cookie);

    /** Called once, and last. */
    void ended(String why);
  }

  /** What the next bytes are, and how many. */
  private enum Expecting {
    GREETING(18),
    TLS_REPLY(20),
    EXPORT(10),
    REPLY(16);

    final int bytes;

    Expecting(int bytes) {
      this.bytes = bytes;
    }
  }

  private final IoLoop loop;
  private final Clock clock;

  private final String exportName;
  private final @Nullable SslContext tls;
  private final InetSocketAddress address;
  private final LinkListener listener;
  private final ByteBuf header = Unpooled.buffer(Expecting.TLS_REPLY.bytes);
  private final Runnable flush = this::flush;

  private Expecting expecting = Expecting.GREETING;
  private @Nullable Channel channel;
  private @Nullable ByteBuf data;
  private long dataCookie;
  private boolean flushScheduled;
  private boolean ended;

  public NbdLink(
      IoLoop loop,
      Clock clock,
      String exportName,
      @Nullable SslContext tls,
      InetSocketAddress address,
      LinkListener listener) {
    this.loop = loop;
    this.clock = clock;
    this.exportName = exportName;
    this.tls = tls;
    this.address = address;
    this.listener = listener;
  }

  public void send(long cookie, Request request) {
    Channel to = Objects.requireNonNull(channel);
    int flags =
        (request.fua() ? NbdProtocol.CMD_FLAG_FUA : 0)
            | (request.kind() == Request.Kind.WRITE_ZEROES ? NbdProtocol.CMD_FLAG_NO_HOLE : 0);
    int command =
        switch (request.kind()) {
          case READ -> NbdProtocol.CMD_READ;
          case WRITE -> NbdProtocol.CMD_WRITE;
          case FLUSH -> NbdProtocol.CMD_FLUSH;
          case WRITE_ZEROES, DISCARD -> NbdProtocol.CMD_WRITE_ZEROES;
        };
    ByteBuf bytes =
        to.alloc()
            .ioBuffer(REQUEST_BYTES)
            .writeInt(NbdProtocol.REQUEST_MAGIC)
            .writeShort(flags)
            .writeShort(command);
    var _ =
        to.write(
            bytes
                .writeLong(cookie)
                .writeLong(request.offsetBytes())
                .writeInt((int) request.lengthBytes()),
            to.voidPromise());
    if (request.kind() == Request.Kind.WRITE) {
      var _ =
          to.write(
              request.payload().retainedSlice(0, (int) request.lengthBytes()), to.voidPromise());
    }
    if (!flushScheduled) {
      flushScheduled = true;
      loop.execute(flush);
    }
  }

  public void close() {
    end("it was closed");
  }

  public void end(String why) {
    if (ended) {
      return;
    }
    ended = true;
    if (data != null) {
      data.release();
      data = null;
    }
    if (channel != null) {
      var _ = channel.close();
    }
    listener.ended(why);
  }

  @Override
  public void channelActive(ChannelHandlerContext context) {
    channel = context.channel();
    if (ended) {
      var _ = context.close();
      return;
    }
    var _ =
        clock.schedule(
            context.executor(),
            Duration.ofSeconds(HANDSHAKE_SECONDS),
            () -> {
              if (expecting != Expecting.REPLY) {
                end("it did not finish the handshake");
              }
            });
  }

  @Override
  public void channelRead(ChannelHandlerContext context, Object message) {
    var in = (ByteBuf) message;
    try {
      while (in.isReadable() && !ended) {
        take(context.channel(), in);
      }
    } finally {
      in.release();
    }
  }

  @Override
  public void channelInactive(ChannelHandlerContext context) {
    end("it closed the connection");
  }

  @Override
  public void exceptionCaught(ChannelHandlerContext context, Throwable failure) {
    end(String.valueOf(failure.getMessage()));
  }

  private void take(Channel from, ByteBuf in) {
    ByteBuf read = data;
    if (read != null) {
      if (!read.writeBytes(in, Math.min(in.readableBytes(), read.writableBytes())).isWritable()) {
        data = null;
        answer(dataCookie).succeed(read);
      }
      return;
    }
    header.writeBytes(in, Math.min(in.readableBytes(), expecting.bytes - header.readableBytes()));
    if (header.readableBytes() < expecting.bytes) {
      return;
    }
    switch (expecting) {
      case GREETING -> greet(from);
      case TLS_REPLY -> startTls(from, in.isReadable());
      case EXPORT -> {
        expecting = Expecting.REPLY;
        listener.opened(header.getLong(0));
      }
      case REPLY -> takeReply();
    }
    header.clear();
  }

  private void greet(Channel to) {
    if (header.getLong(0) != NbdProtocol.NBDMAGIC
        || header.getLong(Long.BYTES) != NbdProtocol.IHAVEOPT) {
      end("it is no NBD server");
      return;
    }
    var _ =
        to.write(
            Unpooled.copyInt(NbdProtocol.FLAG_FIXED_NEWSTYLE | NbdProtocol.FLAG_NO_ZEROES),
            to.voidPromise());
    if (tls == null) {
      askForExport(to);
    } else {
      expecting = Expecting.TLS_REPLY;
      option(to, NbdProtocol.OPT_STARTTLS, "");
    }
  }

  private void startTls(Channel to, boolean moreFollows) {
    if (header.getInt(Long.BYTES + Integer.BYTES) != NbdProtocol.REP_ACK || moreFollows) {
      end("it does not use TLS");
      return;
    }
    to.pipeline()
        .addFirst(
            Objects.requireNonNull(tls)
                .newHandler(to.alloc(), address.getHostString(), address.getPort()));
    askForExport(to);
  }

  private void askForExport(Channel to) {
    expecting = Expecting.EXPORT;
    option(to, NbdProtocol.OPT_EXPORT_NAME, exportName);
  }

  private static void option(Channel to, int option, String text) {
    byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
    var _ =
        to.writeAndFlush(
            Unpooled.buffer()
                .writeLong(NbdProtocol.IHAVEOPT)
                .writeInt(option)
                .writeInt(bytes.length)
                .writeBytes(bytes),
            to.voidPromise());
  }

  private void takeReply() {
    int error = header.getInt(Integer.BYTES);
    long cookie = header.getLong(Long.BYTES);
    Request request = listener.asked(cookie);
    if (header.getInt(0) != NbdProtocol.SIMPLE_REPLY_MAGIC || request == null) {
      end("it answered what was not asked");
    } else if (error == NbdProtocol.ESHUTDOWN) {
      end("it is stopping"); // That is no answer: what it began may still land.
    } else if (error != 0) {
      answer(cookie)
          .fail(
              switch (error) {
                case NbdProtocol.ENOSPC -> Request.Failure.NO_SPACE;
                case NbdProtocol.EINVAL -> Request.Failure.OUT_OF_RANGE;
                default -> Request.Failure.IO_ERROR;
              });
    } else if (request.kind() == Request.Kind.READ) {
      dataCookie = cookie;
      data = loop.allocate((int) request.lengthBytes());
    } else {
      answer(cookie).succeed();
    }
  }

  private Request answer(long cookie) {
    Request request = Objects.requireNonNull(listener.asked(cookie));
    listener.answered(cookie);
    return request;
  }

  private void flush() {
    flushScheduled = false;
    Objects.requireNonNull(channel).flush();
  }
}
