package dev.craid.node;

import dev.craid.support.tls.TlsFiles;
import io.grpc.ManagedChannel;
import io.grpc.netty.GrpcSslContexts;
import io.grpc.netty.NettyChannelBuilder;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** The client's side of a node's admin port. */
public final class AdminChannels {
  static final int KEEP_ALIVE_SECONDS = 10;

  private AdminChannels() {}

  /** A channel to a resolved address, with mutual TLS if a directory is given. */
  public static ManagedChannel open(InetSocketAddress address, @Nullable Path tlsDir)
      throws IOException {
    return builder(address, tlsDir).build();
  }

  /** The same, for a caller that has more to set. */
  public static NettyChannelBuilder builder(InetSocketAddress address, @Nullable Path tlsDir)
      throws IOException {
    NettyChannelBuilder builder =
        NettyChannelBuilder.forAddress(address)
            .disableRetry()
            .keepAliveTime(KEEP_ALIVE_SECONDS, TimeUnit.SECONDS)
            .keepAliveTimeout(KEEP_ALIVE_SECONDS, TimeUnit.SECONDS);
    if (tlsDir == null) {
      return builder.usePlaintext();
    }
    return builder.sslContext(GrpcSslContexts.configure(TlsFiles.client(tlsDir)).build());
  }
}
