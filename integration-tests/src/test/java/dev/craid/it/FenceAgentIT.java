package dev.craid.it;

import static dev.craid.it.TestArray.SIZE_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.tools.scratch.ScratchNode;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A fence agent switches a frozen node off. */
final class FenceAgentIT {
  private static final String PASSWORD = "open-sesame";

  /** Records its input, and kills the process whose id the test left under the node's name. */
  private static final String AGENT =
      """
      #!/bin/sh -e
      cd "$(dirname "$0")"
      plug=$(tee -a agent-input | sed -n 's/^plug=//p')
      kill -s KILL "$(cat "$plug.pid")"
      """;

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void recoveryStartsOnlyOnceTheAgentSucceeds() throws Exception {
    Path agent = Files.writeString(cluster.path("fence_test"), AGENT);
    Files.setPosixFilePermissions(agent, PosixFilePermissions.fromString("rwx------"));
    var array = new TestArray(cluster, "vm", Shape.RAID1, SIZE_BYTES).create(0, "--assume-clean");
    List<ScratchNode> nodes =
        cluster.startNodes(
            3,
            "--session-timeout=3s",
            "--fence=none",
            "--fence-agent=" + agent,
            "--fence-option=password=" + PASSWORD);
    ScratchNode victim = nodes.getLast();
    List<ScratchNode> survivors = nodes.subList(0, 2);
    array.run(victim, "tune", "--delay=1h");

    try (Workload load = array.load()) {
      load.start(nodes);
      victim.freeze();
      Eventually.until(
          "the agent to fail",
          () ->
              !array.events(nodes.get(0), "FenceFailed").isEmpty()
                  || !array.events(nodes.get(1), "FenceFailed").isEmpty());
      load.awaitProgress(survivors);
      assertThat(victim.isRunning()).isTrue();
      assertThat(array.syncReadBytes(survivors)).isZero();

      Files.writeString(cluster.path("node3.pid"), Long.toString(victim.process().pid()));
      load.awaitLoss(victim);
      array.awaitIdle(survivors.getFirst());
      assertThat(array.syncReadBytes(survivors)).isPositive();
      array.verifyAndStop();
    }

    assertThat(Files.readAllLines(cluster.path("agent-input")))
        .containsOnly(
            "action=metadata",
            "action=off",
            "nodename=node3",
            "plug=node3",
            "password=" + PASSWORD);
    for (ScratchNode node : nodes) {
      assertThat(node.log()).doesNotContain(PASSWORD);
    }
  }
}
