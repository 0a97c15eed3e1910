package dev.craid.it;

import static dev.craid.it.ArrayViews.optimalWith;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Nodes on the server of Debian's zookeeper package, with Debian's timing. */
class DebianZooKeeperIT {
  private static final Path SERVER = Path.of("/usr/share/zookeeper/bin/zkServer.sh");

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void nodesShareAnArrayAndRecoverFromADeath() throws Exception {
    Tools.need(Files.exists(SERVER), "Debian's zookeeper is not installed; bin/test installs it");
    Path config =
        Files.writeString(
            cluster.path("zoo.cfg"),
            """
            tickTime=2000
            dataDir=%s
            clientPortAddress=127.0.0.1
            clientPort=%d
            admin.enableServer=false
            """
                .formatted(cluster.path("debian"), cluster.zooKeeperAddress().getPort()));
    var server = new ProcessBuilder(SERVER.toString(), "start-foreground", config.toString());
    server.environment().put("JMXDISABLE", "true");
    cluster.start(server);

    cluster.sparse(32 << 20, "a.img", "b.img").create("vm", "--level=1", "a.img", "b.img");
    ScratchNode doomed = cluster.addNode("doomed", "*.img");
    ScratchNode survivor = cluster.addNode("survivor", "*.img");
    IscsiMirror.start(doomed, survivor);
    try (var writer = new BlockWriter(doomed.connect("vm"), 0)) {
      writer.awaitProgress();
      doomed.kill();
      writer.awaitFailure();
      cluster.await(survivor, "vm", "alone", optimalWith(1));
      cluster.awaitIdle(survivor, "vm");
      try (NbdClient reader = survivor.connect("vm")) {
        writer.verify(reader);
      }
    }
    cluster.stopNodes().assertCopiesEqual("a.img", "b.img");
    assertThat(cluster.path("debian/version-2")).isNotEmptyDirectory();
  }
}
