package dev.craid.nbd.server;

import dev.craid.nbd.NbdProtocol;
import dev.craid.nbd.server.NegotiatedExport.Objection;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Request.Kind;
import io.netty.buffer.ByteBuf;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.channel.socket.ChannelInputShutdownEvent;
import io.netty.channel.unix.Socket;
import io.netty.channel.unix.UnixChannel;
import java.io.IOException;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * One connection after its handshake: turns the stream into requests, as fast as back-pressure lets
 * it. Used only on its loop.
 *
 * <p>A stream that ends without NBD_CMD_DISC cancels everything. Its client may already be writing
 * the same blocks through a new connection.
 */
final class Transmission extends ChannelInboundHandlerAdapter {
  private static final Duration RESET_POLL = Duration.ofMillis(100);

  private static final int STALL_CHECKS = 5;

  private enum ReadState {
    HEADER,
    /** The header is complete, and waits for back-pressure to let it in. */
    ADMISSION,
    PAYLOAD,
    /** Discarding the payload of a refused request, whose reply comes after it. */
    REFUSAL,
    /** After NBD_CMD_DISC, until the last reply is sent. */
    DISCONNECTING,
    /** The socket is closed, and the volume still has requests. */
    DRAINING,
    ENDED
  }

  private final ClientSocket client;
  private final NegotiatedExport negotiated;
  private final Inbox inbox;
  private final Outbox outbox;
  private final BackPressure backPressure;
  private final ExportMeters meters;
  private final Duration stallTimeout;
  final Clock clock;
  private final RequestHeader header = new RequestHeader();
  private final Runnable withdraw = this::withdraw;

  private ReadState state = ReadState.HEADER;
  private @Nullable ByteBuf payload;
  private @Nullable Objection objection;
  private long unskippedBytes;
  private boolean advancing;
  private boolean inputEnded;
  private boolean watching;
  private volatile boolean withdrawn;
  private @Nullable Future<?> stallChecks;
  private int checksWithoutProgress;

  Transmission(
      ClientSocket client,
      NegotiatedExport negotiated,
      Inbox inbox,
      BufferBudget shared,
      ExportMeters meters,
      Duration stallTimeout,
      Clock clock) {
    this.clock = clock;
    this.client = client;
    this.negotiated = negotiated;
    this.inbox = inbox;
    this.meters = meters;
    this.stallTimeout = stallTimeout;
    outbox = new Outbox(client.channel(), negotiated.structuredReplies(), this::sent);
    backPressure = new BackPressure(shared, client.loop(), this::advance);
  }

  Outbox outbox() {
    return outbox;
  }

  ExportMeters meters() {
    return meters;
  }

  boolean isGone() {
    return withdrawn || !client.isOpen();
  }

  @Override
  public void handlerAdded(ChannelHandlerContext context) {
    client.hold();
    meters.connected();
    long periodNanos = clock.realTime(stallTimeout).toNanos() / STALL_CHECKS;
    stallChecks =
        context
            .executor()
            .scheduleWithFixedDelay(
                this::checkStall, periodNanos, periodNanos, TimeUnit.NANOSECONDS);
    negotiated.export().attach(withdraw);
  }

  @Override
  public void channelRead(ChannelHandlerContext context, Object message) {
    inbox.add((ByteBuf) message);
    advance();
  }

  @Override
  public void userEventTriggered(ChannelHandlerContext context, Object event) {
    if (event instanceof ChannelInputShutdownEvent) {
      inputEnded = true;
      if (state != ReadState.DISCONNECTING && !inbox.endsWithDisconnect()) {
        client.close();
      }
    }
  }

  @Override
  public void exceptionCaught(ChannelHandlerContext context, Throwable failure) {
    client.drop(failure);
  }

  @Override
  public void channelInactive(ChannelHandlerContext context) {
    state = ReadState.DRAINING;
    Objects.requireNonNull(stallChecks).cancel(false);
    negotiated.export().detach(withdraw);
    meters.disconnected();
    backPressure.close();
    inbox.clear();
    if (payload != null) {
      backPressure.refund(1, BackPressure.costBytes(Kind.WRITE, payload.capacity()));
      payload.release();
      payload = null;
    } else if (objection != null) {
      backPressure.refund(1, BackPressure.MIN_COST_BYTES);
    }
    endIfDrained();
  }

  /** Any thread. */
  private void withdraw() {
    withdrawn = true;
    client.loop().executeUnlessStopped(this::closeIfWithdrawn);
  }

  /** Sends the replies that are ready, and no later one. */
  void closeIfWithdrawn() {
    if (withdrawn && client.isOpen()) {
      outbox.flush();
      client.close();
    }
  }

  private void sent(int replies, long costBytes) {
    checksWithoutProgress = 0;
    backPressure.refund(replies, costBytes);
    advance();
    endIfDrained();
  }

  private void endIfDrained() {
    if (state == ReadState.DRAINING && backPressure.isIdle()) {
      state = ReadState.ENDED;
      client.endHold();
    }
  }

  private void advance() {
    if (advancing) {
      return;
    }
    advancing = true;
    try {
      boolean moved = true;
      while (moved && !isGone()) {
        moved = step();
      }
    } catch (RuntimeException | OutOfMemoryError failure) {
      client.drop(failure);
    } finally {
      advancing = false;
    }
    if (isGone()) {
      inbox.clear();
    } else if (inputEnded && state != ReadState.ADMISSION && state != ReadState.DISCONNECTING) {
      client.close(); // What looked like NBD_CMD_DISC was part of a payload.
    } else {
      client.channel().config().setAutoRead(!inbox.isFull());
      watchForReset();
    }
  }

  /** A socket that is not read hides a reset behind its unread data, so its error is asked for. */
  private void watchForReset() {
    if (watching
        || !inbox.isFull()
        || !(client.channel() instanceof UnixChannel unix && unix.fd() instanceof Socket socket)) {
      return;
    }
    watching = true;
    var _ = clock.schedule(client.channel().eventLoop(), RESET_POLL, () -> checkForReset(socket));
  }

  private void checkForReset(Socket socket) {
    watching = false;
    if (!client.channel().isActive()) {
      return;
    }
    try {
      if (socket.getSoError() == 0) {
        watchForReset();
        return;
      }
    } catch (IOException _) {
      // A socket that cannot say is broken too.
    }
    client.close();
  }

  /** Returns false when it must wait. */
  private boolean step() {
    return switch (state) {
      case HEADER -> takeHeader();
      case ADMISSION -> admit();
      case PAYLOAD -> takePayload();
      case REFUSAL -> refuse();
      case DISCONNECTING -> disconnect();
      case DRAINING, ENDED -> false;
    };
  }

  private boolean takeHeader() {
    if (!inbox.fill(header.bytes(), false)) {
      return false;
    }
    if (!header.hasMagic()) {
      client.drop("a request has the wrong magic number");
    } else if (header.payloadBytes() > NbdLimits.MAX_PAYLOAD_BYTES) {
      client.drop("it sent a write of more than " + NbdLimits.MAX_PAYLOAD_BYTES + " bytes");
    } else {
      state =
          header.command() == NbdProtocol.CMD_DISC ? ReadState.DISCONNECTING : ReadState.ADMISSION;
    }
    return true;
  }

  private boolean admit() {
    Objection found = negotiated.objectionTo(header);
    Kind kind = found == null ? NegotiatedExport.kindOf(header) : null;
    int costBytes =
        kind == null
            ? BackPressure.MIN_COST_BYTES
            : BackPressure.costBytes(kind, header.lengthBytes());
    if (!backPressure.tryCharge(costBytes)) {
      return false;
    }
    if (kind == null) {
      objection = found;
      unskippedBytes = header.payloadBytes();
      state = ReadState.REFUSAL;
    } else if (kind == Kind.WRITE) {
      allocatePayload(costBytes);
    } else {
      submit(new NbdRequest(this, kind, header, null));
    }
    return true;
  }

  private void allocatePayload(int costBytes) {
    try {
      payload = client.loop().allocate((int) header.lengthBytes());
      state = ReadState.PAYLOAD;
    } finally {
      if (payload == null) {
        backPressure.refund(1, costBytes);
      }
    }
  }

  private boolean takePayload() {
    ByteBuf data = Objects.requireNonNull(payload);
    if (!inbox.fill(data, !negotiated.encrypted())) {
      return false;
    }
    payload = null;
    checksWithoutProgress = 0;
    submit(new NbdRequest(this, Kind.WRITE, header, data));
    return true;
  }

  private void submit(NbdRequest request) {
    expectHeader();
    negotiated.export().volume().submit(client.loop(), request);
  }

  private boolean refuse() {
    unskippedBytes = inbox.skip(unskippedBytes);
    if (unskippedBytes > 0) {
      return false;
    }
    Objection reason = Objects.requireNonNull(objection);
    objection = null;
    expectHeader();
    meters.refused();
    outbox.error(header.cookie(), reason.error, reason.message, BackPressure.MIN_COST_BYTES);
    return true;
  }

  private void expectHeader() {
    state = ReadState.HEADER;
    header.bytes().clear(); // Only the indexes: its fields stay until the next fill.
  }

  private boolean disconnect() {
    inbox.clear();
    if (backPressure.isIdle()) {
      client.close();
    }
    return false;
  }

  /** A slow client may take as long as it likes, unless others wait for the memory it holds. */
  private void checkStall() {
    if (state != ReadState.PAYLOAD && !outbox.hasUnsent()) {
      checksWithoutProgress = 0;
    } else if (++checksWithoutProgress > STALL_CHECKS && backPressure.holdsUpOthers()) {
      client.drop("it stopped sending a write or reading replies while others waited for memory");
    }
  }
}
