package dev.craid.nbd.server;

import dev.craid.nbd.NbdProtocol;
import dev.craid.nbd.server.NegotiatedExport.Objection;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Request.Failure;
import dev.craid.support.volume.Request.Kind;
import io.netty.buffer.ByteBuf;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** A valid request. It is not reused, so a volume that looks at it late sees no other's values. */
final class NbdRequest implements Request {
  private final Transmission connection;
  private final Kind kind;
  private final int command;
  private final long cookie;
  private final long offsetBytes;
  private final long lengthBytes;
  private final boolean fua;
  private final long startNanos;
  private @Nullable ByteBuf payload;
  private boolean ended;

  NbdRequest(Transmission connection, Kind kind, RequestHeader header, @Nullable ByteBuf payload) {
    this.connection = connection;
    this.kind = kind;
    startNanos = connection.clock.nanos();
    this.payload = payload;
    command = header.command();
    cookie = header.cookie();
    offsetBytes = kind == Kind.FLUSH ? 0 : header.offsetBytes();
    lengthBytes = kind == Kind.FLUSH ? 0 : header.lengthBytes();
    fua = header.has(NbdProtocol.CMD_FLAG_FUA) && kind != Kind.READ && kind != Kind.FLUSH;
  }

  @Override
  public Kind kind() {
    return kind;
  }

  @Override
  public long offsetBytes() {
    return offsetBytes;
  }

  @Override
  public long lengthBytes() {
    return lengthBytes;
  }

  @Override
  public boolean fua() {
    return fua;
  }

  @Override
  public ByteBuf payload() {
    return Objects.requireNonNull(payload, "only an unfinished write has a payload");
  }

  @Override
  public boolean isCancelled() {
    return connection.isGone();
  }

  @Override
  public void succeed() {
    if (kind == Kind.READ) {
      throw new IllegalStateException("a read needs data");
    }
    end(true);
    connection.outbox().success(cookie, costBytes());
  }

  @Override
  public void succeed(ByteBuf data) {
    // Any other length would put the client out of step with the stream.
    if (kind != Kind.READ || data.readableBytes() != lengthBytes) {
      throw new IllegalStateException(data + " does not answer a " + kind + " of " + lengthBytes);
    }
    end(true);
    connection.outbox().data(cookie, offsetBytes, data, costBytes());
  }

  @Override
  public void fail(Failure failure) {
    end(false);
    connection.closeIfWithdrawn(); // An error would say that the write can no longer land.
    switch (failure) {
      case IO_ERROR -> reply(NbdProtocol.EIO, "the array has no working copy for this request");
      case NO_SPACE -> reply(NbdProtocol.ENOSPC, "the storage behind the array is full");
      case SHUT_DOWN -> reply(NbdProtocol.ESHUTDOWN, "the array is stopping on this node");
      case OUT_OF_RANGE -> {
        Objection objection = NegotiatedExport.pastEnd(command);
        reply(objection.error, objection.message);
      }
    }
  }

  private void reply(int error, String message) {
    connection.outbox().error(cookie, error, message, costBytes());
  }

  private int costBytes() {
    return BackPressure.costBytes(kind, lengthBytes);
  }

  private void end(boolean succeeded) {
    if (ended) {
      throw new IllegalStateException("a request ended twice");
    }
    ended = true;
    if (payload != null) {
      payload.release();
      payload = null;
    }
    connection.meters().record(kind, succeeded, lengthBytes, connection.clock.nanos() - startNanos);
  }
}
