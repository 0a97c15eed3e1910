package dev.craid.it;

import static dev.craid.it.TestArray.SIZE_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.NodeState;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** With --fence=none, recovery waits for a frozen node until it lets go, or is vouched for. */
final class FenceAckIT {
  @RegisterExtension
  static final SharedCluster shared = new SharedCluster("--fence=none", "--session-timeout=3s");

  private final Cluster cluster = shared.cluster;

  @Test
  void afterFenceAckTheThawedNodeChangesNothing() throws Exception {
    ScratchNode victim = shared.node(1);
    ScratchNode survivor = shared.node(2);
    TestArray array = shared.loaded(Shape.RAID1, 0);
    array.run(survivor, "tune", "--delay=1h");
    array.load().awaitProgress();
    assertThat(InProcess.craid(List.of("fence-ack", "node1", "--admin=" + survivor.adminAddress())))
        .satisfies(result -> result.refused("node1 still has its session"));
    // The operator's word must be true: no write has passed the lease and is yet to be submitted.
    array.load().stop(victim);

    try (NbdClient client = victim.connect(array.name)) {
      victim.freeze();
      var late =
          new FutureTask<>(
              () -> {
                client.write(0, new byte[Workload.BLOCK_BYTES]);
                return true;
              });
      Thread.ofVirtual().start(late);
      awaitWaitingFor(array, victim, survivor);
      assertThat(cluster.craid(survivor, "status").ok().out())
          .contains("recovery waits until node node1 is fenced", "craid fence-ack node1")
          .containsPattern("node1 +\\d +awaiting-fence +[1-9]");
      array.load().awaitProgress();
      assertThat(array.syncReadBytes(shared.except(victim))).isZero();

      assertThat(cluster.craid(shared.node(3), "fence-ack", "node1").ok().out())
          .contains("node1 counts as fenced for " + array.name);
      array.awaitIdle(survivor);
      assertThat(array.syncReadBytes(shared.except(victim))).isPositive();
      array.load().stop();
      array.load().write(survivor, 0, SIZE_BYTES);

      victim.thaw();
      assertThatThrownBy(late::get).hasCauseInstanceOf(IOException.class);
    }
    awaitRejoin(array, victim, survivor);
    array.load().start(shared.nodes());
    array.verifyAndStop();
  }

  @Test
  void aWriterThatWakesUpFencesItselfAndJoinsAgain() throws Exception {
    ScratchNode victim = shared.node(2);
    ScratchNode survivor = shared.node(3);
    TestArray array = shared.loaded(Shape.RAID10, 0);

    victim.freeze();
    awaitWaitingFor(array, victim, survivor);
    victim.thaw();

    array.load().awaitLoss(victim);
    awaitRejoin(array, victim, survivor);
    array.load().start(List.of(victim));
    array.verifyAndStop();
  }

  private static void awaitWaitingFor(TestArray array, ScratchNode victim, ScratchNode survivor) {
    array.await(survivor, "a fence", seen -> is(seen, victim, NodeState.NODE_STATE_AWAITING_FENCE));
  }

  private static void awaitRejoin(TestArray array, ScratchNode victim, ScratchNode survivor) {
    array.await(survivor, "a rejoin", seen -> is(seen, victim, NodeState.NODE_STATE_LIVE));
    array.await(victim, "active", seen -> seen.getState() == ArrayState.ARRAY_STATE_ACTIVE);
  }

  private static boolean is(Array array, ScratchNode node, NodeState state) {
    return array.getNodesList().stream()
        .anyMatch(each -> each.getName().equals(node.name()) && each.getState() == state);
  }
}
