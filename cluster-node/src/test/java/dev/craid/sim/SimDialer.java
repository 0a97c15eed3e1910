package dev.craid.sim;

import dev.craid.array.session.Dialer;
import io.grpc.ManagedChannel;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;

/** Simulated nodes forward over real NBD, and have no admin port. */
record SimDialer(int port) implements Dialer {
  @Override
  public InetSocketAddress nbdAddress() {
    return new InetSocketAddress(InetAddress.getLoopbackAddress(), port);
  }

  @Override
  public InetSocketAddress adminAddress() {
    return nbdAddress();
  }

  @Override
  public SslContext tls() {
    return null;
  }

  @Override
  public ManagedChannel openAdmin(InetSocketAddress address) throws IOException {
    throw new IOException("no admin port");
  }
}
