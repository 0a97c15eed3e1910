package dev.craid.array.sync;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.Range;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import java.io.IOException;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class ScrubTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  void checkNamesExactlyTheDamagedBlocksAndRepairTakesTheMajority() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B, C));
    rack.damage(A, SimDisks.DATA_OFFSET + 4096);
    rack.damage(B, SimDisks.DATA_OFFSET + 8192);
    rack.damage(C, SimDisks.DATA_OFFSET + SIZE - 1);

    Scrub check = scrub(nodes, SyncAction.SYNC_ACTION_CHECK);

    assertThat(check.getMismatchSectors()).isEqualTo(24);
    assertThat(check.getMismatchesList())
        .containsExactly(range(4096, 8192), range(SIZE - 4096, 4096));
    assertThat(rack.takeLog()).noneMatch(DiskOp::isDataWrite);
    assertThat(scrub(nodes, SyncAction.SYNC_ACTION_REPAIR).getMismatchSectors()).isEqualTo(24);
    rig.verify();
    assertThat(scrub(nodes, SyncAction.SYNC_ACTION_CHECK).getMismatchSectors()).isZero();
  }

  @Test
  void liveWritesFromEveryNodeCauseNoMismatch() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    Fault slow = rack.hold(op -> op.on(B) && op.isDataWrite());
    var writes =
        IntStream.range(0, 3)
            .mapToObj(index -> nodes.get(index).startWrite((long) index * CHUNK, 4096))
            .toList();
    slow.awaitHits(3);
    var check = SimCluster.inBackground(() -> scrub(nodes, SyncAction.SYNC_ACTION_CHECK));
    SimCluster.until(
        "the window is announced",
        () ->
            nodes.get(2).status().getSyncsList().stream()
                .anyMatch(sync -> sync.getWindow().getLengthBytes() > 0));

    slow.lift();

    writes.forEach(SimCluster::result);
    SimCluster.result(check);
    assertThat(nodes.get(1).status().getScrub().getMismatchSectors()).isZero();
  }

  @Test
  void anotherNodeCarriesOnAScrubAndIdleEndsOne() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.damage(B, SimDisks.DATA_OFFSET);
    rack.damage(B, SimDisks.DATA_OFFSET + SIZE - 1);
    SimNode first = nodes.get(0);
    first.admin(
        array ->
            array.syncs().tune(TuneRequest.newBuilder().setSyncMaxBytesPerSecond(1024).build()));
    first.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_CHECK));
    first.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    first.awaitIdle();
    assertThat(nodes.get(1).status().getScrub().getState())
        .isEqualTo(ScrubState.SCRUB_STATE_ABORTED);
    first.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_CHECK));
    SimCluster.until("a window is done", () -> first.status().getSyncs(0).getDoneBytes() > 0);
    boolean firstWorks = first.status().getSyncs(0).getNode().equals("n1");

    rig.stop(nodes.get(firstWorks ? 0 : 1));

    SimNode rest = nodes.get(firstWorks ? 1 : 0);
    rest.admin(
        array -> array.syncs().tune(TuneRequest.newBuilder().setSyncMaxBytesPerSecond(0).build()));
    rest.awaitIdle();
    assertThat(rest.status().getScrub().getMismatchesList())
        .containsExactly(range(0, 4096), range(SIZE - 4096, 4096));
  }

  @Test
  void aScheduledCheckRunsOnceForTheWholeCluster() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    rack.damage(B, SimDisks.DATA_OFFSET);
    nodes
        .get(0)
        .admin(
            array ->
                array.syncs().tune(TuneRequest.newBuilder().setScrubIntervalSeconds(3600).build()));
    assertThat(nodes.get(1).status().hasScrub()).isFalse();

    // An hour passes.
    nodes
        .get(0)
        .engine()
        .metadata()
        .updateNote(
            note ->
                note.toBuilder()
                    .setScrubFromUnixSeconds(note.getScrubFromUnixSeconds() - 3600)
                    .build());

    nodes.forEach(node -> node.awaitEvent("ScrubFinished"));
    nodes.forEach(SimNode::awaitIdle);
    assertThat(nodes.get(2).status().getScrub().getId()).isEqualTo(1);
    assertThat(nodes.get(2).status().getScrub().getMismatchSectors()).isEqualTo(8);
    assertThat(rack.takeLog()).filteredOn(DiskOp::isDataRead).hasSize(2);
  }

  private static Scrub scrub(List<SimNode> nodes, SyncAction action) throws IOException {
    nodes.getFirst().admin(array -> array.syncs().setAction(action));
    nodes.getLast().awaitIdle();
    Scrub scrub = nodes.getLast().status().getScrub();
    assertThat(scrub.getState()).isEqualTo(ScrubState.SCRUB_STATE_FINISHED);
    return scrub;
  }

  private static Range range(long offsetBytes, long lengthBytes) {
    return Range.newBuilder().setOffsetBytes(offsetBytes).setLengthBytes(lengthBytes).build();
  }
}
