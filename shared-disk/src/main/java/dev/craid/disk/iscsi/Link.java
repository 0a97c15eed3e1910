package dev.craid.disk.iscsi;

import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.iscsi.Connection.Answer;
import io.netty.bootstrap.Bootstrap;
import io.netty.buffer.Unpooled;
import io.netty.channel.AdaptiveRecvByteBufAllocator;
import io.netty.channel.ChannelOption;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetSocketAddress;
import java.net.NoRouteToHostException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.jspecify.annotations.Nullable;

/** One connection as the control plane sees it: calls that block, and never outlive the login. */
final class Link {
  private final IoLoop home;
  private final Connection connection;
  private final Nexus nexus;
  private final Duration timeout;

  private Link(IoLoop home, Connection connection, Nexus nexus, Duration timeout) {
    this.nexus = nexus;
    this.home = home;
    this.connection = connection;
    this.timeout = timeout;
  }

  static Link connect(
      IoLoops loops, IoLoop home, IscsiAddress address, Nexus nexus, Duration timeout)
      throws IOException {
    var portal = new InetSocketAddress(address.host(), address.port());
    if (portal.isUnresolved()) {
      throw new UnreachableException("the host name is unknown");
    }
    var connection = new Connection(home, timeout);
    var connecting =
        new Bootstrap()
            .group(home.eventLoop())
            .channel(loops.channelType())
            .option(ChannelOption.TCP_NODELAY, true)
            .option(ChannelOption.SO_LINGER, 0)
            .option(ChannelOption.CONNECT_TIMEOUT_MILLIS, (int) timeout.toMillis())
            .option(
                ChannelOption.RECVBUF_ALLOCATOR,
                new AdaptiveRecvByteBufAllocator(8192, 16384, Framing.MAX_SEGMENT_BYTES))
            .handler(connection)
            .connect(portal);
    if (!connecting.awaitUninterruptibly(2 * timeout.toMillis()) || !connecting.isSuccess()) {
      connecting.cancel(false);
      throw new UnreachableException("cannot connect: " + describe(connecting.cause()));
    }
    return new Link(home, connection, nexus, timeout);
  }

  /** Netty's native transports give some failures no message. */
  private static String describe(@Nullable Throwable cause) {
    return switch (cause) {
      case NoRouteToHostException _ -> "no route to the host";
      case Throwable other when other.getMessage() != null -> String.valueOf(other.getMessage());
      case null, default -> "no answer";
    };
  }

  Connection connection() {
    return connection;
  }

  Nexus nexus() {
    return nexus;
  }

  boolean isOpen() {
    return connection.isOpen();
  }

  void onLoop(Runnable task) throws IOException {
    try {
      home.execute(task);
    } catch (RejectedExecutionException e) {
      throw new IOException("the event loops have stopped", e);
    }
  }

  /** Runs a command, again if the target asks for that. Throws only if there is no verdict. */
  Reply run(Command command) throws IOException {
    long deadlineNanos = System.nanoTime() + timeout.toNanos();
    for (int attempt = 0; ; attempt++) {
      var ended = new CompletableFuture<Reply>();
      onLoop(() -> connection.send(command, true, ended::complete));
      Reply reply = await(ended);
      if (reply.isDisconnected()) {
        throw await(connection.closed());
      }
      if (!reply.isPassing() || System.nanoTime() - deadlineNanos > 0) {
        return reply;
      }
      if (!reply.isAttention() || attempt > 100) {
        pause(Duration.ofMillis(20));
      }
    }
  }

  /** The data that a command returns; none if the target does not know or allow the command. */
  ByteBuffer query(ByteBuffer cdb, int maxBytes) throws IOException {
    var bytes = new byte[maxBytes];
    Reply reply =
        run(new Command(cdb, Command.Kind.IN, Unpooled.wrappedBuffer(bytes), 0, maxBytes));
    if (reply.isIllegal() || reply.isConflict()) {
      return ByteBuffer.allocate(0);
    }
    if (!reply.isGood()) {
      throw new IOException(reply.describe());
    }
    return ByteBuffer.wrap(Arrays.copyOf(bytes, reply.movedBytes()));
  }

  byte[] read(long block, int blocks, int blockBytes) throws IOException {
    var bytes = new byte[blocks * blockBytes];
    Reply reply = run(Command.read(block, blocks, Unpooled.wrappedBuffer(bytes), 0, bytes.length));
    if (!reply.isGood()) {
      throw new IOException(reply.describe());
    }
    return bytes;
  }

  void ask(Header header, byte[] data, CompletableFuture<Answer> answer) throws IOException {
    onLoop(() -> connection.ask(header, data, answer));
  }

  Answer exchange(Header header, byte[] data) throws IOException {
    var answer = new CompletableFuture<Answer>();
    ask(header, data, answer);
    return await(answer);
  }

  /** Whether the future completed in time. Throws the cause if the connection ends first. */
  boolean completes(CompletableFuture<?> future, Duration within) throws IOException {
    try {
      CompletableFuture.anyOf(future, connection.closed())
          .get(within.toNanos(), TimeUnit.NANOSECONDS);
    } catch (TimeoutException _) {
      return false;
    } catch (ExecutionException e) {
      throw new IOException(e.getCause());
    } catch (InterruptedException _) {
      throw interrupted();
    }
    if (!future.isDone()) {
      throw connection.closed().join();
    }
    return true;
  }

  private <T> T await(CompletableFuture<T> future) throws IOException {
    if (!completes(future, timeout.multipliedBy(3))) {
      var late = new UnreachableException("the target does not answer");
      abort(late);
      throw late;
    }
    return future.join();
  }

  /** Ends the connection, and waits until its commands have been handed back. */
  void abort(IOException cause) {
    try {
      onLoop(() -> connection.abort(cause));
      connection.closed().join();
    } catch (IOException _) {
      // A loop that stops closes its channels.
    }
  }

  void logOut() {
    try {
      var answer = new CompletableFuture<Answer>();
      ask(new Header(Header.IMMEDIATE | Header.LOGOUT, Header.FINAL), new byte[0], answer);
      completes(answer, Duration.ofSeconds(1));
    } catch (IOException _) {
      // The session ends with its connection anyway.
    }
    abort(new IOException("logged out"));
  }

  static void pause(Duration time) throws InterruptedIOException {
    try {
      Thread.sleep(time);
    } catch (InterruptedException _) {
      throw interrupted();
    }
  }

  static InterruptedIOException interrupted() {
    Thread.currentThread().interrupt();
    return new InterruptedIOException("interrupted while waiting for an iSCSI target");
  }
}
