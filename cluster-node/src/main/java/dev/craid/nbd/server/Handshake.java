package dev.craid.nbd.server;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.craid.nbd.NbdProtocol;
import dev.craid.support.volume.Export;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.ChannelHandler;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.socket.ChannelInputShutdownEvent;
import io.netty.handler.codec.ByteToMessageDecoder;
import io.netty.handler.ssl.SslContext;
import io.netty.handler.ssl.SslHandler;
import io.netty.handler.ssl.SslHandshakeCompletionEvent;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Future;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Fixed newstyle negotiation. Once the client has an export, another handler takes its place. */
final class Handshake extends ByteToMessageDecoder {
  private static final int FLAGS = NbdProtocol.FLAG_FIXED_NEWSTYLE | NbdProtocol.FLAG_NO_ZEROES;
  private static final int OPTION_HEADER_BYTES = 16;
  private static final int PADDING_BYTES = 124;
  private static final int PREFERRED_BLOCK_BYTES = 4096;

  private final ClientSocket client;
  private final Supplier<List<Export>> exports;
  private final NbdOptions options;
  private final Function<NegotiatedExport, ChannelHandler> transmission;

  private @Nullable Future<?> deadline;
  private boolean greeted;
  private boolean padded;
  private boolean encrypted;
  private boolean structuredReplies;
  private boolean ending;
  private int optionCount;

  /** The option that is being answered. */
  private int option;

  Handshake(
      ClientSocket client,
      Supplier<List<Export>> exports,
      NbdOptions options,
      Function<NegotiatedExport, ChannelHandler> transmission) {
    this.client = client;
    this.exports = exports;
    this.options = options;
    this.transmission = transmission;
  }

  @Override
  public void channelActive(ChannelHandlerContext context) {
    Duration timeout = options.limits().handshakeTimeout();
    deadline =
        options
            .clock()
            .schedule(
                context.executor(),
                timeout,
                () -> client.drop("it chose no export within " + timeout.toMillis() + " ms"));
    send(
        Unpooled.buffer()
            .writeLong(NbdProtocol.NBDMAGIC)
            .writeLong(NbdProtocol.IHAVEOPT)
            .writeShort(FLAGS));
  }

  @Override
  protected void handlerRemoved0(ChannelHandlerContext context) {
    if (deadline != null) {
      deadline.cancel(false);
    }
  }

  @Override
  public void userEventTriggered(ChannelHandlerContext context, Object event) {
    if (event instanceof ChannelInputShutdownEvent) {
      closeAfterReplies();
    } else if (event instanceof SslHandshakeCompletionEvent tls && !tls.isSuccess()) {
      client.report(tls.cause()); // The TLS handler sends its alert and closes by itself.
    }
  }

  @Override
  public void exceptionCaught(ChannelHandlerContext context, Throwable failure) {
    client.drop(failure);
  }

  @Override
  protected void decode(ChannelHandlerContext context, ByteBuf in, List<Object> unused) {
    if (ending || !client.isOpen()) {
      in.skipBytes(in.readableBytes());
    } else if (!greeted && in.readableBytes() >= Integer.BYTES) {
      takeFlags(in.readInt());
    } else if (greeted && in.readableBytes() >= OPTION_HEADER_BYTES) {
      takeOption(in);
    }
  }

  private void takeFlags(int flags) {
    greeted = true;
    padded = (flags & NbdProtocol.FLAG_NO_ZEROES) == 0;
    if ((flags & ~FLAGS) != 0) {
      client.drop("it sent unknown handshake flags; is it an NBD client?");
    }
  }

  private void takeOption(ByteBuf in) {
    int start = in.readerIndex();
    option = in.getInt(start + Long.BYTES);
    long lengthBytes = in.getUnsignedInt(start + Long.BYTES + Integer.BYTES);
    if (in.getLong(start) != NbdProtocol.IHAVEOPT) {
      client.drop("an option has the wrong magic number");
    } else if (optionCount == NbdLimits.MAX_OPTIONS) {
      client.drop("it sent more than " + NbdLimits.MAX_OPTIONS + " options");
    } else if (lengthBytes > NbdLimits.MAX_OPTION_BYTES) {
      if (option != NbdProtocol.OPT_EXPORT_NAME) {
        refuse(
            NbdProtocol.REP_ERR_TOO_BIG,
            "an option may have " + NbdLimits.MAX_OPTION_BYTES + " bytes");
      }
      closeAfterReplies();
    } else if (in.readableBytes() >= OPTION_HEADER_BYTES + lengthBytes) {
      optionCount++;
      ByteBuf data = in.skipBytes(OPTION_HEADER_BYTES).readSlice((int) lengthBytes);
      answer(data, in.isReadable());
    }
  }

  private void answer(ByteBuf data, boolean moreFollows) {
    boolean needsTls = options.tls() != null && !encrypted;
    if (needsTls && option == NbdProtocol.OPT_EXPORT_NAME) {
      client.drop("it did not start TLS");
    } else if (needsTls && option != NbdProtocol.OPT_STARTTLS && option != NbdProtocol.OPT_ABORT) {
      refuse(NbdProtocol.REP_ERR_TLS_REQD, "this server requires TLS and a client certificate");
    } else if (takesNoData() && data.isReadable()) {
      refuse(NbdProtocol.REP_ERR_INVALID, "this option takes no data");
    } else {
      switch (option) {
        case NbdProtocol.OPT_EXPORT_NAME -> exportName(data.toString(UTF_8));
        case NbdProtocol.OPT_ABORT -> {
          acknowledge();
          closeAfterReplies();
        }
        case NbdProtocol.OPT_LIST -> list();
        case NbdProtocol.OPT_STARTTLS -> startTls(moreFollows);
        case NbdProtocol.OPT_INFO, NbdProtocol.OPT_GO -> infoOrGo(data);
        case NbdProtocol.OPT_STRUCTURED_REPLY -> {
          structuredReplies = true;
          acknowledge();
        }
        default -> refuse(NbdProtocol.REP_ERR_UNSUP, "this option is not supported");
      }
    }
  }

  private boolean takesNoData() {
    return option == NbdProtocol.OPT_LIST
        || option == NbdProtocol.OPT_STARTTLS
        || option == NbdProtocol.OPT_STRUCTURED_REPLY;
  }

  private void exportName(String name) {
    NegotiatedExport negotiated = offer(name).orElse(null);
    if (negotiated == null) {
      client.drop("it asked for an export that does not exist"); // This option has no error reply.
      return;
    }
    send(sizeAndFlags(Unpooled.buffer(), negotiated).writeZero(padded ? PADDING_BYTES : 0));
    begin(negotiated);
  }

  private void list() {
    for (Export export : exports.get()) {
      byte[] name = export.name().getBytes(UTF_8);
      reply(NbdProtocol.REP_SERVER, Unpooled.buffer().writeInt(name.length).writeBytes(name));
    }
    acknowledge();
  }

  private void startTls(boolean moreFollows) {
    SslContext tls = options.tls();
    if (tls == null) {
      refuse(NbdProtocol.REP_ERR_POLICY, "TLS is not set up on this server");
    } else if (encrypted) {
      refuse(NbdProtocol.REP_ERR_INVALID, "TLS has already started");
    } else if (moreFollows) {
      // Those bytes would pass for something that the authenticated client had said.
      client.drop("it sent plain text after STARTTLS");
    } else {
      acknowledge();
      SslHandler handler = tls.newHandler(client.channel().alloc());
      handler.engine().setNeedClientAuth(true);
      handler.setHandshakeTimeoutMillis(0); // Our own deadline covers it.
      client.channel().pipeline().addFirst(handler);
      encrypted = true;
    }
  }

  private void infoOrGo(ByteBuf data) {
    String name = requestedName(data);
    if (name == null) {
      refuse(NbdProtocol.REP_ERR_INVALID, "the lengths in this option do not add up");
      return;
    }
    NegotiatedExport negotiated = offer(name).orElse(null);
    if (negotiated == null) {
      refuse(
          NbdProtocol.REP_ERR_UNKNOWN,
          name.isEmpty()
              ? "there is a default export only while exactly one array runs; name an array"
              : "no running array has that name; list the exports to see those that do");
      return;
    }
    // A server may send what was not asked for, so the list of requests does not matter.
    Export export = negotiated.export();
    int blockBytes = export.volume().blockBytes();
    reply(NbdProtocol.REP_INFO, sizeAndFlags(info(NbdProtocol.INFO_EXPORT), negotiated));
    reply(
        NbdProtocol.REP_INFO,
        info(NbdProtocol.INFO_NAME).writeBytes(export.name().getBytes(UTF_8)));
    reply(
        NbdProtocol.REP_INFO,
        info(NbdProtocol.INFO_BLOCK_SIZE)
            .writeInt(blockBytes)
            .writeInt(Math.max(blockBytes, PREFERRED_BLOCK_BYTES))
            .writeInt(NbdLimits.MAX_PAYLOAD_BYTES));
    acknowledge();
    if (option == NbdProtocol.OPT_GO) {
      begin(negotiated);
    }
  }

  /** Null unless the data is a counted name followed by a counted list of 16-bit requests. */
  private static @Nullable String requestedName(ByteBuf data) {
    if (data.readableBytes() < Integer.BYTES + Short.BYTES) {
      return null;
    }
    long nameBytes = data.readUnsignedInt();
    if (nameBytes > data.readableBytes() - Short.BYTES) {
      return null;
    }
    String name = data.readSlice((int) nameBytes).toString(UTF_8);
    int requests = data.readUnsignedShort();
    return data.readableBytes() == requests * Short.BYTES ? name : null;
  }

  private Optional<NegotiatedExport> offer(String name) {
    List<Export> all = exports.get();
    return all.stream()
        .filter(export -> name.isEmpty() ? all.size() == 1 : export.name().equals(name))
        .findFirst()
        .map(
            export ->
                new NegotiatedExport(
                    export,
                    options.readOnly().test(export.name()),
                    structuredReplies,
                    encrypted,
                    false))
        // The node that forwards has applied its own --read-only.
        .or(
            () ->
                options
                    .unlisted()
                    .apply(name)
                    .map(
                        export ->
                            new NegotiatedExport(
                                export, false, structuredReplies, encrypted, true)));
  }

  private void begin(NegotiatedExport negotiated) {
    if (client.isOpen()) {
      client.channel().pipeline().addLast(transmission.apply(negotiated)).remove(this);
    }
  }

  private static ByteBuf info(int type) {
    return Unpooled.buffer().writeShort(type);
  }

  private static ByteBuf sizeAndFlags(ByteBuf to, NegotiatedExport negotiated) {
    return to.writeLong(negotiated.export().volume().sizeBytes())
        .writeShort(negotiated.transmissionFlags());
  }

  private void acknowledge() {
    reply(NbdProtocol.REP_ACK, Unpooled.EMPTY_BUFFER);
  }

  private void refuse(int error, String message) {
    reply(error, Unpooled.copiedBuffer(message, UTF_8));
  }

  private void reply(int type, ByteBuf data) {
    ByteBuf reply = Unpooled.buffer().writeLong(NbdProtocol.OPTION_REPLY_MAGIC).writeInt(option);
    send(reply.writeInt(type).writeInt(data.readableBytes()).writeBytes(data));
    data.release();
  }

  private void send(ByteBuf bytes) {
    var _ = client.channel().writeAndFlush(bytes, client.channel().voidPromise());
  }

  private void closeAfterReplies() {
    ending = true;
    var _ = client.channel().writeAndFlush(Unpooled.EMPTY_BUFFER).addListener(_ -> client.close());
  }
}
