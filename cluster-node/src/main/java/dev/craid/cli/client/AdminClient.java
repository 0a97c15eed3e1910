package dev.craid.cli.client;

import dev.craid.cli.value.Durations;
import dev.craid.cli.value.HostPort;
import dev.craid.node.AdminChannels;
import dev.craid.node.Listeners;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.AdminGrpc.AdminBlockingStub;
import dev.craid.proto.GetStatusRequest;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.netty.NettyChannelBuilder;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.nio.NioSocketChannel;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** A connection to one node, with a deadline for each kind of call. */
public final class AdminClient implements AutoCloseable {
  private static final Duration READ_TIMEOUT = Duration.ofSeconds(10);
  private static final Duration CHANGE_TIMEOUT = Duration.ofMinutes(2);
  private static final String LIBRARY_DETAIL =
      "error:.*OPENSSL_internal:|: \\p{XDigit}{20,}.*|\\. Hex dump.*";

  private final String address;
  private final boolean tls;
  private final @Nullable Duration timeout;
  private final ManagedChannel channel;

  /** Its own, since the JVM's exit waits 300 ms for a thread that is still selecting. */
  private final EventLoopGroup loop;

  private String onDeadline = "";

  AdminClient(InetSocketAddress address, @Nullable Path tlsDir, @Nullable Duration timeout)
      throws IOException {
    this.address = Listeners.text(address);
    this.tls = tlsDir != null;
    this.timeout = timeout;
    NettyChannelBuilder builder = AdminChannels.builder(HostPort.resolve(address), tlsDir);
    loop =
        new MultiThreadIoEventLoopGroup(
            1, new DefaultThreadFactory("admin", true), NioIoHandler.newFactory());
    channel = builder.eventLoopGroup(loop).channelType(NioSocketChannel.class).build();
  }

  public AdminBlockingStub read() {
    return within(
        Objects.requireNonNullElse(timeout, READ_TIMEOUT),
        address + " gave no answer",
        "try another node with --admin");
  }

  public AdminBlockingStub change() {
    return within(
        Objects.requireNonNullElse(timeout, CHANGE_TIMEOUT),
        address + " gave no answer",
        "the change may still be made, so look at 'craid status' before you repeat it");
  }

  /** For a stream. Keep-alive notices a node that goes silent, but only once it has answered. */
  public AdminBlockingStub follow() {
    var _ = read().getStatus(GetStatusRequest.getDefaultInstance());
    return timeout == null
        ? AdminGrpc.newBlockingStub(channel)
        : within(timeout, "not finished", "'craid status' shows what is left");
  }

  private AdminBlockingStub within(Duration limit, String cause, String wayOut) {
    onDeadline = cause + " after " + Durations.format(limit) + "; " + wayOut;
    return AdminGrpc.newBlockingStub(channel)
        .withDeadlineAfter(limit.toMillis(), TimeUnit.MILLISECONDS);
  }

  public IOException explain(StatusRuntimeException error) {
    Status status = error.getStatus();
    String description = Objects.requireNonNullElse(status.getDescription(), "" + status.getCode());
    String message =
        switch (status.getCode()) {
          case DEADLINE_EXCEEDED -> onDeadline;
          case UNIMPLEMENTED ->
              address + " does not offer this call; check --admin and its version";
          case UNAVAILABLE, UNKNOWN, INTERNAL, CANCELLED ->
              cameFromNode(error) ? description : unreachable(status, description);
          default -> description;
        };
    return new IOException(message, error);
  }

  private static boolean cameFromNode(StatusRuntimeException error) {
    Metadata trailers = error.getTrailers();
    return trailers != null && trailers.keys().contains("content-type");
  }

  private String unreachable(Status status, String description) {
    Throwable cause = status.getCause();
    if (cause instanceof ConnectException) {
      return "no node listens at " + address + "; start one, or set --admin or CRAID_ADMIN";
    }
    while (cause != null && cause.getCause() != null) {
      cause = cause.getCause();
    }
    String reason = cause == null || cause.getMessage() == null ? description : cause.getMessage();
    return "the call to %s ended (%s); check that it is a running node's admin port, and %s"
        .formatted(
            address,
            reason.lines().findFirst().orElse("").replaceAll(LIBRARY_DETAIL, ""),
            tls ? "that --tls-dir suits it" : "give --tls-dir if it uses TLS");
  }

  @Override
  public void close() {
    try {
      channel.shutdownNow().awaitTermination(1, TimeUnit.SECONDS);
    } catch (InterruptedException _) {
      Thread.currentThread().interrupt();
    }
    loop.shutdownGracefully(0, 1, TimeUnit.SECONDS).awaitUninterruptibly(1, TimeUnit.SECONDS);
  }
}
