package dev.craid.disk;

import io.netty.buffer.PooledByteBufAllocator;
import io.netty.channel.IoEventLoop;
import io.netty.channel.IoEventLoopGroup;
import io.netty.channel.IoHandlerFactory;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.epoll.Epoll;
import io.netty.channel.epoll.EpollIoHandler;
import io.netty.channel.epoll.EpollServerSocketChannel;
import io.netty.channel.epoll.EpollSocketChannel;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.ServerSocketChannel;
import io.netty.channel.socket.SocketChannel;
import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.netty.channel.socket.nio.NioSocketChannel;
import io.netty.channel.uring.IoUring;
import io.netty.channel.uring.IoUringIoHandler;
import io.netty.channel.uring.IoUringIoHandlerConfig;
import io.netty.channel.uring.IoUringServerSocketChannel;
import io.netty.channel.uring.IoUringSocketChannel;
import io.netty.util.concurrent.DefaultThreadFactory;
import io.netty.util.concurrent.EventExecutor;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;

/** The data plane's event loops. */
public final class IoLoops implements AutoCloseable {
  private static final int ALIGNMENT_BYTES = 4096;

  /** Made on demand. The kernel's default is so low that one hung disk would take them all. */
  private static final int MAX_KERNEL_WORKERS = 1024;

  /** How the loops wait for the kernel. */
  public enum Transport {
    IO_URING,
    EPOLL,
    NIO;

    /** The fastest transport that this kernel allows. */
    public static Transport best() {
      return IoUring.isAvailable() ? IO_URING : Epoll.isAvailable() ? EPOLL : NIO;
    }
  }

  private final Transport transport;
  private final IoEventLoopGroup group;
  private final List<IoLoop> loops;

  /** Loops that sleep as soon as they have nothing to do. */
  public IoLoops(int count, Transport transport) {
    this(count, transport, Duration.ZERO);
  }

  /** A busy loop polls for up to {@code poll} before it sleeps. */
  public IoLoops(int count, Transport transport, Duration poll) {
    this.transport = transport;
    IoHandlerFactory handlers =
        switch (transport) {
          case IO_URING ->
              IoUringIoHandler.newFactory(
                  new IoUringIoHandlerConfig().setMaxBoundedWorker(MAX_KERNEL_WORKERS));
          case EPOLL -> EpollIoHandler.newFactory();
          case NIO -> NioIoHandler.newFactory();
        };
    IoHandlerFactory polling =
        executor -> new PollingHandler(handlers.newHandler(executor), poll.toNanos());
    group = new MultiThreadIoEventLoopGroup(count, new DefaultThreadFactory("io", true), polling);
    var allocator =
        new PooledByteBufAllocator(true, 0, count, 8192, 9, 256, 64, false, ALIGNMENT_BYTES);
    var made = new ArrayList<IoLoop>();
    for (EventExecutor executor : group) {
      made.add(new IoLoop(made.size(), (IoEventLoop) executor, allocator));
    }
    loops = List.copyOf(made);
  }

  public Transport transport() {
    return transport;
  }

  public List<IoLoop> all() {
    return loops;
  }

  /** The loop that carries the control plane's disk requests. */
  public IoLoop control() {
    return loops.getLast();
  }

  /** The loop that a channel of {@link #group()} runs on. */
  public IoLoop of(EventExecutor executor) {
    for (IoLoop loop : loops) {
      if (loop.eventLoop().equals(executor)) {
        return loop;
      }
    }
    throw new IllegalArgumentException("not one of these loops: " + executor);
  }

  public IoEventLoopGroup group() {
    return group;
  }

  public Class<? extends ServerSocketChannel> serverChannelType() {
    return switch (transport) {
      case IO_URING -> IoUringServerSocketChannel.class;
      case EPOLL -> EpollServerSocketChannel.class;
      case NIO -> NioServerSocketChannel.class;
    };
  }

  public Class<? extends SocketChannel> channelType() {
    return switch (transport) {
      case IO_URING -> IoUringSocketChannel.class;
      case EPOLL -> EpollSocketChannel.class;
      case NIO -> NioSocketChannel.class;
    };
  }

  @Override
  public void close() {
    group.shutdownGracefully(0, 2, TimeUnit.SECONDS).awaitUninterruptibly(5, TimeUnit.SECONDS);
  }
}
