package dev.craid.array.session;

import io.grpc.ManagedChannel;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.net.InetSocketAddress;
import org.jspecify.annotations.Nullable;

/** How this node is reached by the others, and reaches them. Addresses are unresolved. */
public interface Dialer {
  InetSocketAddress nbdAddress();

  InetSocketAddress adminAddress();

  /** For NBD. Null if the cluster runs without TLS. */
  @Nullable SslContext tls() throws IOException;

  /** The caller shuts it down. */
  ManagedChannel openAdmin(InetSocketAddress address) throws IOException;
}
