package dev.craid.it;

import static dev.craid.it.TestArray.MIB;
import static dev.craid.proto.MemberState.MEMBER_STATE_IN_SYNC;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.GetStatusRequest;
import dev.craid.tools.scratch.ScratchNode;
import java.nio.file.Files;
import java.time.Duration;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** ZooKeeper holds nothing that the array needs to survive. */
final class ZooKeeperOutageIT {
  private static final Duration SESSION = Duration.ofSeconds(3);

  @RegisterExtension
  static final SharedCluster shared =
      new SharedCluster("--session-timeout=" + SESSION.toSeconds() + "s");

  private final Cluster cluster = shared.cluster;

  @Test
  void clientsWaitOutAnOutageAndCarryOnOverTheSameConnections() throws Exception {
    TestArray array = shared.loaded(Shape.RAID1, 0);

    cluster.zooKeeper().stop();
    for (ScratchNode node : shared.nodes()) {
      Eventually.until(
          node.name() + " to lose its lease",
          () -> !node.admin().getStatus(GetStatusRequest.getDefaultInstance()).getLeaseValid());
    }
    assertThat(cluster.craid(shared.node(1), "status").ok().out()).contains("no lease");
    Awaitility.await("members that nobody writes to for longer than a session")
        .atMost(Cluster.PATIENCE)
        .pollInterval(Duration.ofMillis(250))
        .during(SESSION)
        .until(() -> Digests.ofFiles(array.disks()), Digests.ofFiles(array.disks())::equals);
    cluster.startZooKeeper();

    array.load().awaitProgress();
    array.verifyAndStop();
  }

  @Test
  void wipingZooKeeperWhileTheNodesAreDownLosesNothing() throws Exception {
    TestArray array = shared.served(Shape.RAID10, 0);
    array.load().confineTo(MIB);
    array.load().start(shared.nodes());
    array.run(shared.node(1), "fail", array.disk(0));
    array.load().awaitProgress();

    for (ScratchNode node : shared.nodes()) {
      if (node.name().equals("node3")) {
        node.kill();
      } else {
        assertThat(node.stop()).isZero();
      }
      array.load().awaitLoss(node);
    }
    cluster.zooKeeper().stop();
    Files.move(cluster.path("zookeeper"), cluster.path("zookeeper-wiped"));
    cluster.startZooKeeper();
    shared.start(shared.nodes());

    ScratchNode node = shared.node(2);
    assertThat(TestArray.members(array.awaitIdle(node), MEMBER_STATE_IN_SYNC))
        .containsExactlyInAnyOrderElementsOf(array.disks().subList(1, 4));
    array.load().start(shared.nodes());
    long beforeBytes = array.syncReadBytes(shared.nodes());
    array.run(node, "re-add", array.disk(0));
    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.nodes()) - beforeBytes).isBetween(1L, (long) MIB);
  }
}
