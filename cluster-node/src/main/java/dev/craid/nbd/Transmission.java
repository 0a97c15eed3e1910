package dev.craid.nbd;

import dev.craid.nbd.Agreement.Objection;
import dev.craid.volume.Request.Kind;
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
 * One connection after its handshake: turns the stream into requests, as fast as its allowance lets
 * it. Used only on its loop.
 *
 * <p>A stream that ends without NBD_CMD_DISC cancels everything. Its client may already be writing
 * the same blocks through a new connection.
 */
final class Transmission extends ChannelInboundHandlerAdapter {
  private static final long RESET_POLL_MILLIS = 100;

  private static final int STALL_CHECKS = 5;

  private enum State {
    HEADER,
    /** The header is complete, and waits for room in the allowance. */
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

  private final Client client;
  private final Agreement agreement;
  private final Inbox inbox;
  private final Outbox outbox;
  private final Allowance allowance;
  private final ExportMeters meters;
  private final Duration stallTimeout;
  private final RequestHeader header = new RequestHeader();
  private final Runnable withdraw = this::withdraw;

  private State state = State.HEADER;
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
      Client client,
      Agreement agreement,
      Inbox inbox,
      SharedMemory shared,
      ExportMeters meters,
      Duration stallTimeout) {
    this.client = client;
    this.agreement = agreement;
    this.inbox = inbox;
    this.meters = meters;
    this.stallTimeout = stallTimeout;
    outbox = new Outbox(client.channel(), agreement.structuredReplies(), this::sent);
    allowance = new Allowance(shared, client.loop(), this::advance);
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
    long periodNanos = stallTimeout.toNanos() / STALL_CHECKS;
    stallChecks =
        context
            .executor()
            .scheduleWithFixedDelay(
                this::checkStall, periodNanos, periodNanos, TimeUnit.NANOSECONDS);
    agreement.export().attach(withdraw);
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
      if (state != State.DISCONNECTING && !inbox.endsWithDisconnect()) {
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
    state = State.DRAINING;
    Objects.requireNonNull(stallChecks).cancel(false);
    agreement.export().detach(withdraw);
    meters.disconnected();
    allowance.close();
    inbox.clear();
    if (payload != null) {
      allowance.refund(1, Allowance.costBytes(Kind.WRITE, payload.capacity()));
      payload.release();
      payload = null;
    } else if (objection != null) {
      allowance.refund(1, Allowance.MIN_COST_BYTES);
    }
    endIfDrained();
  }

  /** Any thread. */
  private void withdraw() {
    withdrawn = true;
    client
        .loop()
        .executeUnlessStopped(
            () -> {
              outbox.flush();
              client.close();
            });
  }

  private void sent(int replies, long costBytes) {
    checksWithoutProgress = 0;
    allowance.refund(replies, costBytes);
    advance();
    endIfDrained();
  }

  private void endIfDrained() {
    if (state == State.DRAINING && allowance.isIdle()) {
      state = State.ENDED;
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
    } else if (inputEnded && state != State.ADMISSION && state != State.DISCONNECTING) {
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
    var _ =
        client
            .channel()
            .eventLoop()
            .schedule(() -> checkForReset(socket), RESET_POLL_MILLIS, TimeUnit.MILLISECONDS);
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
      state = header.command() == Protocol.CMD_DISC ? State.DISCONNECTING : State.ADMISSION;
    }
    return true;
  }

  private boolean admit() {
    Objection found = agreement.objectionTo(header);
    Kind kind = found == null ? Agreement.kindOf(header) : null;
    int costBytes =
        kind == null ? Allowance.MIN_COST_BYTES : Allowance.costBytes(kind, header.lengthBytes());
    if (!allowance.tryCharge(costBytes)) {
      return false;
    }
    if (kind == null) {
      objection = found;
      unskippedBytes = header.payloadBytes();
      state = State.REFUSAL;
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
      state = State.PAYLOAD;
    } finally {
      if (payload == null) {
        allowance.refund(1, costBytes);
      }
    }
  }

  private boolean takePayload() {
    ByteBuf data = Objects.requireNonNull(payload);
    if (!inbox.fill(data, !agreement.encrypted())) {
      return false;
    }
    payload = null;
    checksWithoutProgress = 0;
    submit(new NbdRequest(this, Kind.WRITE, header, data));
    return true;
  }

  private void submit(NbdRequest request) {
    expectHeader();
    agreement.export().volume().submit(client.loop(), request);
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
    outbox.error(header.cookie(), reason.error, reason.message, Allowance.MIN_COST_BYTES);
    return true;
  }

  private void expectHeader() {
    state = State.HEADER;
    header.bytes().clear(); // Only the indexes: its fields stay until the next fill.
  }

  private boolean disconnect() {
    inbox.clear();
    if (allowance.isIdle()) {
      client.close();
    }
    return false;
  }

  /** A slow client may take as long as it likes, unless others wait for the memory it holds. */
  private void checkStall() {
    if (state != State.PAYLOAD && !outbox.hasUnsent()) {
      checksWithoutProgress = 0;
    } else if (++checksWithoutProgress > STALL_CHECKS && allowance.holdsUpOthers()) {
      client.drop("it stopped sending a write or reading replies while others waited for memory");
    }
  }
}
