package dev.craid.tools.scratch;

import dev.craid.node.AdminChannels;
import dev.craid.node.Listeners;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import io.grpc.ManagedChannel;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** A node process, and the ways to reach it without TLS. */
public final class ScratchNode extends ScratchServer {
  private static final Duration TIMEOUT = Duration.ofSeconds(60);

  /** Where a node listens. */
  public record Ports(InetSocketAddress nbd, InetSocketAddress admin, InetSocketAddress http) {}

  private final Ports ports;
  private @Nullable ManagedChannel channel;

  ScratchNode(ScratchCluster cluster, String name, List<String> arguments, Ports ports) {
    super(cluster, name, arguments, ports.nbd());
    this.ports = ports;
  }

  public Ports ports() {
    return ports;
  }

  /** For --admin. */
  public String adminAddress() {
    return Listeners.text(ports.admin());
  }

  public String nbdUri(String export) {
    return "nbd://" + Listeners.text(ports.nbd()) + "/" + export;
  }

  public NbdClient connect(String export) throws IOException {
    return new NbdClient(ports.nbd(), export, TIMEOUT);
  }

  /** A stub whose deadline runs from now, so take a new one for each call. */
  public AdminGrpc.AdminBlockingStub admin() throws IOException {
    return AdminGrpc.newBlockingStub(channel())
        .withDeadlineAfter(TIMEOUT.toSeconds(), TimeUnit.SECONDS);
  }

  /** The array as this node sees it. */
  public Array array(String name) throws IOException {
    return admin().getArray(ArrayRequest.newBuilder().setArray(name).build());
  }

  public synchronized ManagedChannel channel() throws IOException {
    if (channel == null) {
      channel = AdminChannels.open(ports.admin(), null);
    }
    channel.resetConnectBackoff();
    return channel;
  }

  @Override
  public void start() throws IOException {
    closeChannel(); // It remembers that the last process refused it.
    super.start();
  }

  synchronized void closeChannel() {
    if (channel != null) {
      channel.shutdownNow();
      channel = null;
    }
  }
}
