package dev.craid.it;

import static dev.craid.it.ArrayViews.optimalWith;
import static dev.craid.it.IscsiMirror.ARRAY;
import static dev.craid.it.IscsiMirror.MIB;
import static dev.craid.it.IscsiMirror.start;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.iscsi.TargetPath;
import dev.craid.disk.iscsi.TargetPath.HeldWrite;
import dev.craid.lock.testing.FaultProxy;
import dev.craid.lock.testing.TestZooKeeper;
import dev.craid.proto.AcknowledgeFenceRequest;
import dev.craid.proto.ArrayState;
import dev.craid.proto.NodeState;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Who may write to a LUN, with real nodes on real tgt. */
class IscsiFencingIT {
  private static final String SHORT_SESSION = "--session-timeout=3s";

  @RegisterExtension final Cluster cluster = new Cluster();
  private final IscsiMirror mirror = new IscsiMirror(cluster);

  @BeforeEach
  void createArray() throws Exception {
    mirror.create();
  }

  @AfterEach
  void stopTargets() throws IOException {
    mirror.close();
  }

  /** Its writes wait in three places: in the network, in the node, and in its NBD socket. */
  @Test
  void aFrozenWriterIsFencedAtTheTargetAndRejoinsByItself() throws Exception {
    List<TargetPath> paths = mirror.newPaths();
    ScratchNode sleeper = mirror.node(paths, SHORT_SESSION);
    ScratchNode survivor = mirror.node();
    start(sleeper, survivor);
    Set<Long> before = mirror.awaitKeys(2);
    var writers = new ArrayList<BlockWriter>();
    for (long offset = 0; offset < 2 * MIB; offset += BlockWriter.REGION_BYTES) {
      writers.add(new BlockWriter(sleeper.connect(ARRAY), offset));
    }
    try (NbdClient idle = sleeper.connect(ARRAY)) {
      writers.forEach(BlockWriter::awaitProgress);
      HeldWrite held = paths.getLast().holdNextWrite();
      await().pollInterval(Duration.ofMillis(10)).until(held::isHeld);
      sleeper.freeze();
      var unread =
          new FutureTask<>(
              () -> {
                idle.write(2 * MIB, Cluster.bytes(1, 4096));
                return true;
              });
      Thread.startVirtualThread(unread);

      cluster.await(survivor, ARRAY, "alone", optimalWith(1));
      assertThat(before).containsAll(mirror.awaitKeys(1));
      byte[] newer = Cluster.bytes(2, 3 * MIB);
      cluster.write(survivor, ARRAY, 0, newer);
      assertThat(held.release().get()).as("the SCSI status of the late write").isNotZero();
      sleeper.thaw();

      writers.forEach(BlockWriter::awaitFailure);
      assertThatThrownBy(unread::get).hasCauseInstanceOf(IOException.class);
      cluster.await(sleeper, ARRAY, "back", optimalWith(2));
      assertThat(mirror.awaitKeys(2)).as("a new incarnation's key").isNotEqualTo(before);
      cluster.awaitIdle(survivor, ARRAY);
      cluster.assertReads(ARRAY, 0, newer);
    }
    byte[] newest = Cluster.bytes(3, 4096);
    cluster.write(sleeper, ARRAY, 4 * MIB, newest);
    cluster.assertReads(ARRAY, 4 * MIB, newest);
    cluster.stopNodes();
    mirror.assertCopiesEqual();
  }

  /** Each node is quick on one disk and slow on the other, so a plain race would split them. */
  @Test
  void twoSidesNeverWinDifferentDisks() throws Exception {
    int zooKeeper = cluster.zooKeeperAddress().getPort();
    try (var leftLink = FaultProxy.to(zooKeeper);
        var rightLink = FaultProxy.to(zooKeeper)) {
      List<TargetPath> leftPaths = mirror.newPaths();
      List<TargetPath> rightPaths = mirror.newPaths();
      ScratchNode left =
          mirror.node(leftPaths, SHORT_SESSION, "--zookeeper=" + leftLink.connectString());
      ScratchNode right =
          mirror.node(rightPaths, SHORT_SESSION, "--zookeeper=" + rightLink.connectString());
      start(left, right);
      Set<Long> first = mirror.awaitKeys(2);
      leftPaths.getFirst().delayReservations(Duration.ofMillis(300));
      rightPaths.getLast().delayReservations(Duration.ofMillis(300));

      leftLink.cut();
      cluster.await(right, ARRAY, "alone with both disks", optimalWith(1));
      assertThat(first).containsAll(mirror.awaitKeys(1));
      byte[] data = Cluster.bytes(1, MIB);
      cluster.write(right, ARRAY, 0, data);

      // Now neither side has ZooKeeper, and then both find it at the same moment.
      rightLink.cut();
      cluster.await(
          right, ARRAY, "cut off", array -> array.getState() == ArrayState.ARRAY_STATE_JOINING);
      leftLink.heal();
      rightLink.heal();
      for (ScratchNode node : List.of(left, right)) {
        cluster.await(node, ARRAY, "together with both disks", optimalWith(2));
      }
      assertThat(mirror.awaitKeys(2)).doesNotContainAnyElementsOf(first);
      cluster.assertReads(ARRAY, 0, data);
      byte[] more = Cluster.bytes(2, MIB);
      cluster.write(left, ARRAY, MIB, more);
      cluster.assertReads(ARRAY, MIB, more);
      cluster.awaitIdle(left, ARRAY);
      mirror.assertCopiesEqual();
    }
  }

  @Test
  void aColdStartEvictsStaleKeysAndTheLastToLeaveReleasesTheLuns() throws Exception {
    ScratchNode first = mirror.node();
    ScratchNode second = mirror.node();
    start(first, second);
    try (var writer = new BlockWriter(first.connect(ARRAY), 0)) {
      writer.awaitProgress();
      cluster.zooKeeper().kill();
      first.kill();
      second.kill();
      writer.awaitFailure();
      Set<Long> stale = mirror.awaitKeys(2);
      Files.move(cluster.path("zookeeper"), cluster.path("zookeeper-lost"));

      cluster.startZooKeeper();
      start(first, second);
      assertThat(mirror.awaitKeys(2)).doesNotContainAnyElementsOf(stale);
      assertThat(cluster.awaitIdle(first, ARRAY)).matches(optimalWith(2));
      try (NbdClient reader = second.connect(ARRAY)) {
        writer.verify(reader);
      }
    }

    assertThat(first.stop()).isZero();
    mirror.awaitKeys(1);
    assertThat(List.of(mirror.isReserved(0), mirror.isReserved(1))).containsOnly(true);
    assertThat(second.stop()).isZero();
    assertThat(List.of(mirror.keys(0), mirror.keys(1))).containsOnly(Set.of());
    assertThat(List.of(mirror.isReserved(0), mirror.isReserved(1))).containsOnly(false);
    mirror.assertCopiesEqual();
  }

  @Test
  void aNodeOfAnotherZooKeeperIsRefused() throws Exception {
    ScratchNode owner = mirror.node();
    start(owner);
    Set<Long> keys = mirror.awaitKeys(1);
    try (var other = TestZooKeeper.start();
        var writer = new BlockWriter(owner.connect(ARRAY), 0)) {
      ScratchNode stranger = mirror.node("--zookeeper=" + other.connectString());
      assertRefused(stranger, "in use by a node of another ZooKeeper");

      writer.finish();
      assertThat(mirror.awaitKeys(1)).isEqualTo(keys);
      assertThat(owner.array(ARRAY)).matches(optimalWith(1));
    }
  }

  @Test
  void aTargetWithoutReservationsNeedsAnotherFence() throws Exception {
    List<TargetPath> paths = mirror.newPaths();
    paths.getLast().hideReservations();
    assertRefused(
        mirror.node(paths), "has no persistent reservations", "--fence-agent or --fence=manual");

    ScratchNode manual = mirror.node(paths, "--fence=manual");
    ScratchNode withAgent = mirror.node(paths, SHORT_SESSION, "--fence-agent=/bin/false");
    start(manual, withAgent);
    byte[] data = Cluster.bytes(1, MIB);
    cluster.write(withAgent, ARRAY, 0, data);
    cluster.assertReads(ARRAY, 0, data);

    // Frozen, since a dead process on this host would prove itself harmless.
    withAgent.freeze();
    cluster.await(
        manual,
        ARRAY,
        "waits for the operator",
        array ->
            array.getNodesList().stream()
                .anyMatch(node -> node.getState() == NodeState.NODE_STATE_AWAITING_FENCE));
    assertThat(withAgent.isRunning()).isTrue();
    withAgent.kill();
    var vouch = AcknowledgeFenceRequest.newBuilder().setNode(withAgent.name()).build();
    assertThat(manual.admin().acknowledgeFence(vouch).getArraysList()).containsExactly(ARRAY);
    assertThat(cluster.awaitIdle(manual, ARRAY)).matches(optimalWith(1));
    cluster.assertReads(ARRAY, 0, data);
  }

  private static void assertRefused(ScratchNode node, String... parts) throws Exception {
    node.start();
    assertThat(node.process().awaitExit(Cluster.PATIENCE)).isNotZero();
    assertThat(node.log().lines().toList().getLast()).startsWith("craid: ").contains(parts);
  }
}
