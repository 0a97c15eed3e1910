package dev.craid.it;

import dev.craid.node.AdminChannels;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.testing.Tgt;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.Child;
import dev.craid.tools.scratch.NbdClient;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import org.awaitility.Awaitility;

/** A node of the Compose file, reached on its published ports. nbdkit speaks NBD's TLS for us. */
final class ComposeNode implements AutoCloseable {
  static final String ARRAY = "data";
  private static final ArrayRequest REQUEST = ArrayRequest.newBuilder().setArray(ARRAY).build();

  private final String service;
  private final ManagedChannel channel;
  private final InetSocketAddress plainNbd =
      new InetSocketAddress(InetAddress.getLoopbackAddress(), Tgt.freePort());
  private final Child proxy;

  ComposeNode(int number, Path tlsDir) throws IOException {
    service = "node" + number;
    int nbdPort = 10799 + 10 * number;
    channel =
        AdminChannels.open(
            new InetSocketAddress(InetAddress.getLoopbackAddress(), nbdPort + 1), tlsDir);
    Path ready = tlsDir.resolveSibling(service + ".pid");
    var nbdkit =
        new ProcessBuilder(
            Tools.require("nbdkit"),
            "--foreground",
            "--ipaddr=127.0.0.1",
            "--port=" + plainNbd.getPort(),
            "--pidfile=" + ready,
            "nbd",
            "hostname=127.0.0.1",
            "port=" + nbdPort,
            "export=" + ARRAY,
            "tls=require",
            "tls-certificates=" + tlsDir);
    proxy = Child.start("nbdkit", nbdkit.redirectError(ProcessBuilder.Redirect.INHERIT));
    Awaitility.await("nbdkit").atMost(Cluster.PATIENCE).until(() -> Files.exists(ready));
  }

  String service() {
    return service;
  }

  NbdClient connect() throws IOException {
    return new NbdClient(plainNbd, ARRAY, Cluster.PATIENCE);
  }

  AdminGrpc.AdminBlockingStub admin() {
    channel.resetConnectBackoff();
    return AdminGrpc.newBlockingStub(channel)
        .withDeadlineAfter(Cluster.PATIENCE.toSeconds(), TimeUnit.SECONDS);
  }

  Array array() {
    return admin().getArray(REQUEST);
  }

  void await(String what, Predicate<Array> condition) {
    Awaitility.await(service + ": " + what)
        .atMost(Cluster.PATIENCE.multipliedBy(2))
        .pollInterval(Duration.ofMillis(200))
        .ignoreExceptionsInstanceOf(StatusRuntimeException.class)
        .until(this::array, condition);
  }

  /** As craid wait. */
  void awaitIdle() {
    admin().wait(REQUEST).forEachRemaining(_ -> {});
  }

  @Override
  public void close() {
    channel.shutdownNow();
    proxy.kill();
  }
}
