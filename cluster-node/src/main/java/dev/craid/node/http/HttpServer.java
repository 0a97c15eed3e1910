package dev.craid.node.http;

import dev.craid.support.time.Clock;
import io.netty.bootstrap.ServerBootstrap;
import io.netty.channel.ChannelFuture;
import io.netty.channel.ChannelInitializer;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.SocketChannel;
import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.netty.handler.codec.http.HttpDecoderConfig;
import io.netty.handler.codec.http.HttpServerCodec;
import io.netty.handler.ssl.SslContext;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Serves a fixed set of pages, one request a connection, away from the data plane's loops. */
public final class HttpServer implements AutoCloseable {
  static final int MAX_CONNECTIONS = 64;
  private static final int MAX_HEAD_BYTES = 8192;

  private final EventLoopGroup loop =
      new MultiThreadIoEventLoopGroup(
          1, new DefaultThreadFactory("http", true), NioIoHandler.newFactory());
  private final InetSocketAddress address;

  /** Starts to listen. Pages are made on virtual threads, so they may block. */
  public HttpServer(
      InetSocketAddress address,
      @Nullable SslContext tls,
      Map<String, Supplier<Page>> pages,
      Clock clock)
      throws IOException {
    var limits =
        new HttpDecoderConfig()
            .setMaxInitialLineLength(MAX_HEAD_BYTES)
            .setMaxHeaderSize(MAX_HEAD_BYTES);
    ChannelFuture bound =
        new ServerBootstrap()
            .group(loop)
            .channel(NioServerSocketChannel.class)
            .handler(new ConnectionLimit(MAX_CONNECTIONS))
            .childHandler(
                new ChannelInitializer<SocketChannel>() {
                  @Override
                  protected void initChannel(SocketChannel channel) {
                    if (tls != null) {
                      channel.pipeline().addLast(tls.newHandler(channel.alloc()));
                    }
                    channel
                        .pipeline()
                        .addLast(new HttpServerCodec(limits), new Exchange(pages, clock));
                  }
                })
            .bind(address)
            .awaitUninterruptibly();
    if (!bound.isSuccess()) {
      stop();
      throw new IOException(
          "HTTP cannot listen on " + address + ": " + bound.cause().getMessage(), bound.cause());
    }
    this.address = (InetSocketAddress) bound.channel().localAddress();
  }

  public InetSocketAddress address() {
    return address;
  }

  private void stop() {
    loop.shutdownGracefully(0, 1, TimeUnit.SECONDS).awaitUninterruptibly(2, TimeUnit.SECONDS);
  }

  @Override
  public void close() {
    stop();
  }
}
