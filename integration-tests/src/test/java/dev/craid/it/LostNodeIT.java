package dev.craid.it;

import static dev.craid.it.TestArray.BITMAP_CHUNK_BYTES;
import static dev.craid.it.TestArray.CRAWL_BYTES_PER_SECOND;
import static dev.craid.it.TestArray.MIB;
import static dev.craid.it.TestArray.SIZE_BYTES;
import static dev.craid.proto.SyncAction.SYNC_ACTION_RESYNC;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.Event;
import dev.craid.proto.Node;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Nodes die, freeze and leave under write load, with default settings for sessions and fencing. */
final class LostNodeIT {
  private static final int BUSY_BYTES = MIB;

  /** In a chunk that only the victim makes dirty. */
  private static final int LONE_OFFSET_BYTES = 5 * MIB;

  private static final Duration TAKEOVER_LIMIT = Duration.ofSeconds(7);

  @RegisterExtension static final SharedCluster shared = new SharedCluster("--sync-speed-max=8M");

  private final Cluster cluster = shared.cluster;

  @Test
  void oneSurvivorResyncsOnlyTheDirtyChunksOfAKilledWriter() throws Exception {
    ScratchNode victim = shared.node(1);
    List<ScratchNode> survivors = shared.except(victim);
    List<TestArray> arrays = List.of(torn(Shape.RAID1, victim), torn(Shape.RAID10, victim));

    Instant killed = Instant.now();
    victim.kill();

    for (TestArray array : arrays) {
      array.load().awaitLoss(victim);
      Event takeover = awaitTakeover(array, survivors);
      Duration delay = Duration.between(killed, Instant.ofEpochMilli(takeover.getTimeUnixMillis()));
      System.out.printf(
          "The %s takeover came %d ms after kill -9%n", array.shape.level(), delay.toMillis());
      if (Boolean.getBoolean("craid.long")) {
        assertThat(delay).isLessThan(TAKEOVER_LIMIT);
      }
      array.awaitIdle(survivors.getFirst());
      int chunks = Integer.parseInt(takeover.getText().replaceAll(".* over (\\d+) dirty .*", "$1"));
      assertThat(chunks).isBetween(2, BUSY_BYTES / BITMAP_CHUNK_BYTES + 1);
      assertThat(array.syncReadBytes(survivors))
          .isEqualTo((long) array.shape.copies * chunks * BITMAP_CHUNK_BYTES);
      assertThat(takeovers(array, survivors)).hasSize(1);
    }
    shared.start(List.of(victim));
    for (TestArray array : arrays) {
      array.load().start(List.of(victim));
      array.verifyAndStop();
    }
  }

  @Test
  void aFrozenWriterIsKilledBeforeItsBlocksAreTakenOver() throws Exception {
    ScratchNode victim = shared.node(2);
    ScratchNode survivor = shared.node(3);
    TestArray array = torn(Shape.RAID1, victim);

    victim.freeze();
    awaitTakeover(array, shared.except(victim));

    assertThat(victim.process().awaitExit(Cluster.PATIENCE)).isEqualTo(128 + 9);
    array.load().awaitLoss(victim);
    array.load().awaitProgress();
    array.load().stop();
    array.load().write(survivor, 0, BUSY_BYTES);
    array.verifyAndStop();
  }

  @Test
  void afterAllNodesDieAnyOneRecoversEverySlot() throws Exception {
    ScratchNode returner = shared.node(3);
    List<TestArray> arrays =
        List.of(torn(Shape.RAID1, shared.node(1)), torn(Shape.RAID10, shared.node(2)));

    shared.nodes().forEach(ScratchNode::kill);
    for (TestArray array : arrays) {
      for (ScratchNode node : shared.nodes()) {
        array.load().awaitLoss(node);
      }
    }
    shared.start(List.of(returner));

    for (TestArray array : arrays) {
      array.load().start(List.of(returner));
      assertThat(array.awaitIdle(returner).getNodesList())
          .map(Node::getName)
          .containsExactly(returner.name());
      assertThat(array.syncReadBytes(List.of(returner)))
          .isBetween(1L, (long) array.shape.copies * (BUSY_BYTES + BITMAP_CHUNK_BYTES));
      array.verifyAndStop();
    }
  }

  @Test
  void sigtermInMidResyncHandsTheRestOver() throws Exception {
    ScratchNode leaver = shared.node(1);
    ScratchNode stayer = shared.node(2);
    TestArray array = shared.array(Shape.RAID10, 2L * SIZE_BYTES).create(0);
    array.assemble(List.of(leaver)).limitSync(leaver, CRAWL_BYTES_PER_SECOND);
    array.assemble(shared.except(leaver)).load().start(shared.nodes());
    array.awaitSync(stayer, SYNC_ACTION_RESYNC, sync -> sync.getNode().equals(leaver.name()));

    assertThat(leaver.stop()).isZero();

    array.load().awaitLoss(leaver);
    array.awaitSync(stayer, SYNC_ACTION_RESYNC, sync -> !sync.getNode().equals(leaver.name()));
    array.verifyAndStop();
    assertThat(array.events(stayer, "NodeLeft")).map(Event::getNode).contains(leaver.name());
    assertThat(array.events(stayer, "NodeLost")).isEmpty();
  }

  /**
   * An array under load, with copies that differ in a chunk that only the victim's slot records.
   */
  private TestArray torn(Shape shape, ScratchNode victim) throws IOException {
    TestArray array = shared.served(shape, 0);
    array.run(victim, "tune", "--delay=1h");
    array.load().confineTo(BUSY_BYTES);
    array.load().start(shared.nodes());
    array.load().write(victim, LONE_OFFSET_BYTES, Workload.BLOCK_BYTES);
    try (OfflineArray offline = cluster.offline(array.disks().toArray(String[]::new))) {
      offline.overwrite(LONE_OFFSET_BYTES, 1, new byte[Workload.BLOCK_BYTES]);
    }
    return array;
  }

  private static Event awaitTakeover(TestArray array, List<ScratchNode> survivors)
      throws IOException {
    Eventually.until("a takeover", () -> !takeovers(array, survivors).isEmpty());
    return takeovers(array, survivors).getFirst();
  }

  /** Each survivor's word on its own takeovers. */
  private static List<Event> takeovers(TestArray array, List<ScratchNode> survivors)
      throws IOException {
    var takeovers = new ArrayList<Event>();
    for (ScratchNode node : survivors) {
      array.events(node, "Takeover").stream()
          .filter(event -> event.getNode().equals(node.name()))
          .forEach(takeovers::add);
    }
    return takeovers;
  }
}
