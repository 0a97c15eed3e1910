package dev.craid.node;

import dev.craid.array.session.Dialer;
import dev.craid.support.error.Refusal;
import dev.craid.support.tls.TlsFiles;
import io.grpc.ManagedChannel;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/** Reaches other nodes with the client certificate in this node's TLS directory. */
public record NodeDialer(
    InetSocketAddress nbdAddress, InetSocketAddress adminAddress, @Nullable Path tlsDir)
    implements Dialer {
  /** A listener on all addresses is given out under the host's name, unless another is named. */
  public static InetSocketAddress advertised(
      InetSocketAddress listener, @Nullable String named, String hostName) {
    String host =
        named != null
            ? named
            : listener.getAddress().isAnyLocalAddress() ? hostName : listener.getHostString();
    return InetSocketAddress.createUnresolved(host, listener.getPort());
  }

  @Override
  public @Nullable SslContext tls() throws IOException {
    return tlsDir == null ? null : TlsFiles.client(tlsDir).build();
  }

  @Override
  public ManagedChannel openAdmin(InetSocketAddress address) throws IOException {
    if (address.isUnresolved()) {
      throw Refusal.unavailable(
          "cannot resolve the owner's address, "
              + address.getHostString()
              + "; check its --advertise");
    }
    return AdminChannels.open(address, tlsDir);
  }
}
