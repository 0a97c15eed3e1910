package dev.craid.nbd.server;

import dev.craid.disk.IoLoops;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Export;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.netty.bootstrap.ServerBootstrap;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import io.netty.channel.ChannelInitializer;
import io.netty.channel.ChannelOption;
import io.netty.channel.epoll.EpollChannelOption;
import io.netty.channel.group.ChannelGroup;
import io.netty.channel.group.DefaultChannelGroup;
import io.netty.channel.socket.nio.NioChannelOption;
import io.netty.channel.uring.IoUringChannelOption;
import io.netty.util.NetUtil;
import io.netty.util.concurrent.GlobalEventExecutor;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.StandardSocketOptions;
import java.nio.channels.SocketChannel;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import jdk.net.ExtendedSocketOptions;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves volumes over NBD. Each connection stays on one loop, where its requests also complete. */
public final class NbdServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(NbdServer.class);
  private static final int KEEP_ALIVE_IDLE_SECONDS = 15;
  private static final int KEEP_ALIVE_INTERVAL_SECONDS = 5;
  private static final int KEEP_ALIVE_PROBES = 3;
  private static final int CLOSE_TIMEOUT_SECONDS = 5;

  private final IoLoops loops;
  private final Supplier<List<Export>> exports;
  private final NbdOptions options;
  private final MeterRegistry registry;
  private final Semaphore places;
  private final BufferBudget shared;

  /**
   * Apart from the clients', who may hold all of that while they wait for the node that sends
   * these.
   */
  private final BufferBudget forwarded = new BufferBudget(NbdLimits.MAX_PAYLOAD_BYTES);

  private final ChannelGroup channels = new DefaultChannelGroup(GlobalEventExecutor.INSTANCE, true);
  private final Map<String, ExportMeters> meters = new ConcurrentHashMap<>();
  private final AtomicBoolean saidFull = new AtomicBoolean();
  private final Counter refusedConnections;
  private final Gauge borrowedBytes;
  private final InetSocketAddress address;

  private NbdServer(
      IoLoops loops,
      InetSocketAddress wanted,
      Supplier<List<Export>> exports,
      NbdOptions options,
      MeterRegistry registry)
      throws Refusal {
    this.loops = loops;
    this.exports = exports;
    this.options = options;
    this.registry = registry;
    places = new Semaphore(options.limits().connections());
    shared = new BufferBudget(options.limits().sharedBytes());
    refusedConnections =
        Counter.builder("craid_nbd_refused_connections")
            .description("Connections closed at once because the server was full")
            .register(registry);
    ChannelFuture bound = bootstrap().bind(wanted).awaitUninterruptibly();
    if (!bound.isSuccess()) {
      throw cannotListen(wanted, bound.cause());
    }
    channels.add(bound.channel());
    address = (InetSocketAddress) bound.channel().localAddress();
    borrowedBytes =
        Gauge.builder("craid_nbd_shared_memory_bytes", shared, BufferBudget::borrowedBytes)
            .description("Shared request memory that connections have borrowed")
            .register(registry);
  }

  /**
   * Starts to accept clients. Blocks until the port is open.
   *
   * @param exports asked on a loop during each handshake, so it must not block
   */
  public static NbdServer start(
      IoLoops loops,
      InetSocketAddress address,
      Supplier<List<Export>> exports,
      NbdOptions options,
      MeterRegistry registry)
      throws Refusal {
    checkFree(address);
    return new NbdServer(loops, address, exports, options, registry);
  }

  /**
   * Refuses an address that {@link #start} could not listen on. No client can connect meanwhile.
   */
  public static void checkFree(InetSocketAddress address) throws Refusal {
    if (address.isUnresolved()) {
      throw Refusal.invalid("cannot resolve " + address.getHostString() + "; correct --nbd");
    }
    try (SocketChannel probe = SocketChannel.open()) {
      probe.setOption(StandardSocketOptions.SO_REUSEADDR, true).bind(address);
    } catch (IOException e) {
      throw cannotListen(address, e);
    }
  }

  /** The address in use, with the port that the kernel chose if it was asked for port 0. */
  public InetSocketAddress address() {
    return address;
  }

  /** Closes the port and every connection, which cancels their requests. Never called on a loop. */
  @Override
  public void close() {
    channels.close().awaitUninterruptibly(CLOSE_TIMEOUT_SECONDS, TimeUnit.SECONDS);
    registry.remove(borrowedBytes);
    meters.values().forEach(export -> export.removeGauge(registry));
  }

  private ServerBootstrap bootstrap() {
    var bootstrap =
        new ServerBootstrap()
            .group(loops.group())
            .channel(loops.serverChannelType())
            .option(ChannelOption.SO_REUSEADDR, true)
            .childOption(ChannelOption.TCP_NODELAY, true)
            .childOption(ChannelOption.SO_KEEPALIVE, true)
            // After NBD_CMD_DISC a client may close its half and still await replies.
            .childOption(ChannelOption.ALLOW_HALF_CLOSURE, true)
            .childHandler(
                new ChannelInitializer<>() {
                  @Override
                  protected void initChannel(Channel channel) {
                    accept(channel);
                  }
                });
    return switch (loops.transport()) {
      case IO_URING ->
          keepAlive(
              bootstrap,
              IoUringChannelOption.TCP_KEEPIDLE,
              IoUringChannelOption.TCP_KEEPINTVL,
              IoUringChannelOption.TCP_KEEPCNT);
      case EPOLL ->
          keepAlive(
              bootstrap,
              EpollChannelOption.TCP_KEEPIDLE,
              EpollChannelOption.TCP_KEEPINTVL,
              EpollChannelOption.TCP_KEEPCNT);
      case NIO ->
          keepAlive(
              bootstrap,
              NioChannelOption.of(ExtendedSocketOptions.TCP_KEEPIDLE),
              NioChannelOption.of(ExtendedSocketOptions.TCP_KEEPINTERVAL),
              NioChannelOption.of(ExtendedSocketOptions.TCP_KEEPCOUNT));
    };
  }

  private static ServerBootstrap keepAlive(
      ServerBootstrap bootstrap,
      ChannelOption<Integer> idle,
      ChannelOption<Integer> interval,
      ChannelOption<Integer> probes) {
    return bootstrap
        .childOption(idle, KEEP_ALIVE_IDLE_SECONDS)
        .childOption(interval, KEEP_ALIVE_INTERVAL_SECONDS)
        .childOption(probes, KEEP_ALIVE_PROBES);
  }

  private void accept(Channel channel) {
    if (!places.tryAcquire()) {
      refusedConnections.increment();
      if (!saidFull.getAndSet(true)) {
        LOG.warn(
            "Refusing NBD clients: all {} connections are in use", options.limits().connections());
      }
      var _ = channel.close();
      return;
    }
    saidFull.set(false);
    var client = new ClientSocket(channel, loops.of(channel.eventLoop()), places);
    var inbox = new Inbox(client.loop());
    channel.config().setRecvByteBufAllocator(inbox);
    channel
        .pipeline()
        .addLast(new Handshake(client, exports, options, terms -> transmit(client, inbox, terms)));
    channels.add(channel);
  }

  private Transmission transmit(ClientSocket client, Inbox inbox, NegotiatedExport negotiated) {
    ExportMeters exportMeters =
        meters.computeIfAbsent(
            negotiated.export().name(), name -> new ExportMeters(registry, name));
    return new Transmission(
        client,
        negotiated,
        inbox,
        negotiated.forwarded() ? forwarded : shared,
        exportMeters,
        options.limits().stallTimeout(),
        options.clock());
  }

  private static Refusal cannotListen(InetSocketAddress address, Throwable cause) {
    return Refusal.unavailable(
        "cannot listen for NBD on %s: %s; free it or choose another --nbd address"
            .formatted(NetUtil.toSocketAddressString(address), cause.getMessage()));
  }
}
