package dev.craid.node;

import dev.craid.node.http.ConnectionLimit;
import dev.craid.proto.AdminGrpc;
import dev.craid.support.time.Clock;
import io.grpc.BindableService;
import io.grpc.Server;
import io.grpc.health.v1.HealthCheckResponse.ServingStatus;
import io.grpc.netty.NettyServerBuilder;
import io.grpc.protobuf.services.HealthStatusManager;
import io.grpc.protobuf.services.ProtoReflectionServiceV1;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.ServerChannel;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.netty.handler.ssl.SslContext;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** The gRPC port: the admin API, health and reflection, on a loop apart from the data plane. */
final class AdminServer implements AutoCloseable {
  private static final int MAX_CONNECTIONS = 128;
  private static final int MAX_CALLS_PER_CONNECTION = 32;
  private static final int MAX_REQUEST_BYTES = 64 << 10;
  private static final int HANDSHAKE_SECONDS = 10;
  private static final int IDLE_SECONDS = 300;
  private static final int KEEP_ALIVE_SECONDS = 60;
  private static final Duration HEALTH_INTERVAL = Duration.ofMillis(250);

  private final EventLoopGroup loop =
      new MultiThreadIoEventLoopGroup(
          1, new DefaultThreadFactory("admin", true), NioIoHandler.newFactory());
  private final HealthStatusManager health = new HealthStatusManager();
  private final BooleanSupplier ready;
  private final Clock clock;

  private final Server server;
  private final Thread healthWatch = Thread.ofVirtual().name("health").unstarted(this::watchHealth);

  /** Starts to listen. */
  AdminServer(
      InetSocketAddress address,
      @Nullable SslContext tls,
      BindableService admin,
      BooleanSupplier ready,
      Clock clock)
      throws IOException {
    this.ready = ready;
    this.clock = clock;
    refreshHealth();
    server =
        NettyServerBuilder.forAddress(address)
            .sslContext(tls)
            .bossEventLoopGroup(loop)
            .workerEventLoopGroup(loop)
            .channelFactory(AdminServer::limitedChannel)
            .executor(Executors.newVirtualThreadPerTaskExecutor())
            .maxConcurrentCallsPerConnection(MAX_CALLS_PER_CONNECTION)
            .maxInboundMessageSize(MAX_REQUEST_BYTES)
            .handshakeTimeout(HANDSHAKE_SECONDS, TimeUnit.SECONDS)
            .maxConnectionIdle(IDLE_SECONDS, TimeUnit.SECONDS)
            .keepAliveTime(KEEP_ALIVE_SECONDS, TimeUnit.SECONDS)
            .permitKeepAliveTime(AdminChannels.KEEP_ALIVE_SECONDS / 2, TimeUnit.SECONDS)
            .addService(admin)
            .addService(health.getHealthService())
            .addService(ProtoReflectionServiceV1.newInstance())
            .build();
    try {
      server.start();
    } catch (IOException e) {
      stopLoop();
      throw e;
    }
    healthWatch.start();
  }

  private static ServerChannel limitedChannel() {
    var channel = new NioServerSocketChannel();
    channel.pipeline().addLast(new ConnectionLimit(MAX_CONNECTIONS));
    return channel;
  }

  synchronized void refreshHealth() {
    ServingStatus status = ready.getAsBoolean() ? ServingStatus.SERVING : ServingStatus.NOT_SERVING;
    health.setStatus(HealthStatusManager.SERVICE_NAME_ALL_SERVICES, status);
    health.setStatus(AdminGrpc.SERVICE_NAME, status);
  }

  private void watchHealth() {
    try {
      while (true) {
        clock.sleep(HEALTH_INTERVAL);
        refreshHealth();
      }
    } catch (InterruptedIOException _) {
      health.enterTerminalState();
    }
  }

  private void stopLoop() {
    loop.shutdownGracefully(0, 1, TimeUnit.SECONDS).awaitUninterruptibly(2, TimeUnit.SECONDS);
  }

  @Override
  public void close() {
    healthWatch.interrupt();
    server.shutdownNow();
    stopLoop();
  }
}
