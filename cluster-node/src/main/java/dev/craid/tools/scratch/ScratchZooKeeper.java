package dev.craid.tools.scratch;

import dev.craid.node.Listeners;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.charset.StandardCharsets;
import java.util.List;

/** A ZooKeeper server process. */
final class ScratchZooKeeper extends ScratchServer {
  private static final int ANSWER_MILLIS = 1000;

  ScratchZooKeeper(ScratchCluster cluster, InetSocketAddress address) {
    super(
        cluster,
        "zookeeper",
        List.of("zookeeper", "--listen", Listeners.text(address), "--dir", "zookeeper"),
        address);
  }

  /**
   * ZooKeeper accepts connections before it serves, and can leave such a client without a reply.
   */
  @Override
  boolean serves(Socket socket) {
    try {
      socket.setSoTimeout(ANSWER_MILLIS);
      socket.getOutputStream().write("srvr".getBytes(StandardCharsets.US_ASCII));
      return new String(socket.getInputStream().readAllBytes(), StandardCharsets.US_ASCII)
          .contains("Mode: ");
    } catch (IOException _) {
      return false;
    }
  }
}
