package dev.craid.nbd.server;

import dev.craid.disk.IoLoops;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.support.volume.Export;
import dev.craid.testing.Tools;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import io.netty.channel.uring.IoUring;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CopyOnWriteArrayList;

/** A server on loopback with one export, "a", and the clients that a test connected to it. */
final class Served implements AutoCloseable {
  static final int MIB = 1 << 20;
  static final int SIZE = 40 * MIB;

  final MemoryVolume volume = new MemoryVolume(SIZE);
  final List<Export> exports = new CopyOnWriteArrayList<>(List.of(new Export("a", volume)));
  final PrometheusMeterRegistry registry = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
  final IoLoops loops;
  final NbdServer server;
  private final List<RawClient> clients = new ArrayList<>();

  Served(Transport transport, NbdOptions options) throws IOException {
    Tools.need(transport != Transport.IO_URING || IoUring.isAvailable(), "io_uring is forbidden");
    loops = new IoLoops(2, transport);
    var anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    server = NbdServer.start(loops, anyPort, () -> exports, options, registry);
  }

  static byte[] noise(long seed, int lengthBytes) {
    var bytes = new byte[lengthBytes];
    new Random(seed).nextBytes(bytes);
    return bytes;
  }

  RawClient connect() throws IOException {
    clients.add(new RawClient(server.address()));
    return clients.getLast();
  }

  RawClient greeted() throws IOException {
    return connect().greet(3);
  }

  RawClient client() throws IOException {
    return greeted().go("a", false);
  }

  long borrowedBytes() {
    return (long) registry.get("craid_nbd_shared_memory_bytes").gauge().value();
  }

  @Override
  public void close() throws IOException {
    for (RawClient client : clients) {
      client.close();
    }
    server.close();
    loops.close();
  }
}
