package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.tools.scratch.NbdClient;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

@Timeout(300)
class DemoIT {
  private static final String SERVING = "Serving until Ctrl-C";
  private static final int MIB = 1 << 20;

  @RegisterExtension final Cluster cluster = new Cluster();

  private Running startDemo() throws IOException {
    Running demo = cluster.startCraid("demo", "--dir", "my demo");
    demo.awaitOutput(SERVING);
    return demo;
  }

  private static NbdClient connect(Running demo, String node) throws IOException {
    Matcher port =
        Pattern.compile(node + " .* serves nbd://127.0.0.1:(\\d+)/demo").matcher(demo.out());
    assertThat(port.find()).isTrue();
    var address =
        new InetSocketAddress(InetAddress.getLoopbackAddress(), Integer.parseInt(port.group(1)));
    return new NbdClient(address, "demo", Cluster.PATIENCE);
  }

  private static List<ProcessHandle> children(Running demo) {
    List<ProcessHandle> children =
        ProcessHandle.of(demo.process().pid()).orElseThrow().children().toList();
    assertThat(children).as("ZooKeeper and three nodes").hasSize(4);
    return children;
  }

  /** An orphan that nobody reaps counts as alive, but has no program any more. */
  private static boolean runs(ProcessHandle process) {
    return process.isAlive() && process.info().command().isPresent();
  }

  @Test
  void survivesItsFaultsAndKeepsTheUsersDataFromRunToRun() throws Exception {
    byte[] mine = Cluster.bytes(1, MIB);
    Running first = startDemo();
    assertThat(first.out())
        .containsSubsequence(
            "Killing node1",
            "Recovered",
            "degraded",
            "0 mismatched sectors",
            "Verified pattern 3 through node1, node2, node3",
            "export CRAID_ADMIN=");
    long lastMib;
    byte[] demos;
    try (NbdClient client = connect(first, "node1")) {
      client.write(0, mine);
      lastMib = client.sizeBytes() - MIB;
      demos = client.read(lastMib, MIB);
    }
    cluster.craid("demo", "--dir", "my demo").refused("another --dir");
    List<ProcessHandle> started = children(first);
    assertThat(first.stop().ok().err()).isEmpty();
    assertThat(started).noneMatch(DemoIT::runs);

    Running second = startDemo();
    assertThat(second.out()).containsSubsequence("last run", "Verified pattern 3", "Killing node1");
    try (NbdClient client = connect(second, "node2")) {
      assertThat(client.read(0, MIB)).isEqualTo(mine);
      assertThat(client.read(lastMib, MIB)).isEqualTo(demos);
      client.write(lastMib, mine);
      client.flush();
    }
    List<ProcessHandle> orphans = children(second);
    second.process().kill();
    Awaitility.await().until(() -> orphans.stream().noneMatch(DemoIT::runs));

    Running third = startDemo();
    assertThat(third.out()).contains("left alone").doesNotContain("Killing");
    try (NbdClient client = connect(third, "node3")) {
      assertThat(client.read(0, MIB)).isEqualTo(mine);
      assertThat(client.read(lastMib, MIB)).isEqualTo(mine);
    }
    third.stop().ok();
  }
}
