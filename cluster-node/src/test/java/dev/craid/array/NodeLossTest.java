package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.testing.FaultProxy;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.proto.Sync;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** A node dies, leaves or is cut off at the worst moment. */
@Slow
class NodeLossTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  void oneSurvivorResyncsOnlyTheDirtyChunksAndAllReadTheSourceMeanwhile() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    nodes.get(1).admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    halfWrite(nodes.get(0), 15 * CHUNK, B);

    rig.kill(nodes.get(0));
    SimCluster.until("the takeover", () -> takeovers(nodes) == 1);

    List<SimNode> survivors = nodes.subList(1, 3);
    survivors.forEach(node -> node.awaitEvent("NodeLost"));
    rack.takeLog();
    survivors.forEach(SimNode::readAll);
    assertThat(rack.takeLog()).filteredOn(DiskOp::isDataRead).isNotEmpty().allMatch(op -> op.on(A));
    nodes.get(2).admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    survivors.forEach(SimNode::awaitIdle);
    assertThat(rack.takeLog())
        .filteredOn(DiskOp::isDataRead)
        .hasSize(2)
        .allMatch(op -> op.covers(15 * CHUNK) && op.length() == CHUNK);
    rig.verify();
    assertThat(takeovers(nodes)).isEqualTo(1);
    assertThat(rack.takeLog())
        .as("reads are balanced again")
        .anyMatch(op -> op.isDataRead() && op.on(B));
  }

  @ParameterizedTest
  @ValueSource(strings = {"merging", "clearing", "copying"})
  void theBitsSurviveTheDeathOfTheSurvivor(String step) throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    halfWrite(nodes.get(0), 0, B);
    long deadSlotOffset = 8192;
    Fault stuck =
        rack.hold(
            op ->
                op.by(nodes.get(1).id)
                    && switch (step) {
                      case "merging" ->
                          op.isBitmapWrite() && op.offset() != deadSlotOffset && op.on(A);
                      case "clearing" ->
                          op.isBitmapWrite() && op.offset() == deadSlotOffset && op.on(A);
                      default -> op.isDataWrite();
                    });
    rig.kill(nodes.get(0));
    stuck.awaitHits(1);

    rig.kill(nodes.get(1));
    rig.start("n3");

    rig.verify();
  }

  @Test
  void survivorsFollowASenderThatDiedBetweenSuperblockAndBroadcast() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B, C));
    Fault stuck = rack.hold(op -> op.by(nodes.get(0).id) && op.isSuperblockWrite() && op.on(B));
    var _ = SimCluster.inBackground(() -> nodes.get(0).admin(array -> array.members().fail(C)));
    stuck.awaitHits(1);
    SimCluster.until(
        "one superblock is written", () -> rig.superblock(A).role(2) == Superblock.ROLE_FAULTY);

    rig.kill(nodes.get(0));

    nodes.get(1).awaitEvent("Fail");
    nodes.get(2).write(0, SIZE);
    rig.verify();
    assertThat(rig.superblock(B).events()).isEqualTo(rig.superblock(A).events());
  }

  @Test
  void aDeadNodesWindowOpensAndAnotherNodeCarriesOnFromTheCheckpoint() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    nodes.get(0).admin(array -> array.members().fail(B));
    tune(nodes.get(0), 2 * CHUNK);
    nodes.get(0).admin(array -> array.members().add(C, false));
    SimCluster.until("a checkpoint", () -> rig.superblock(C).recoveryOffsetSectors() > 0);
    Fault stuck = rack.hold(op -> op.on(C) && op.isDataWrite());
    stuck.awaitHits(1);
    long checkpoint = rig.superblock(C).recoveryOffsetSectors() * 512;
    Sync sync = nodes.get(0).status().getSyncs(0);
    SimNode worker = nodes.get(sync.getNode().equals("n1") ? 0 : 1);
    SimNode survivor = nodes.get(sync.getNode().equals("n1") ? 1 : 0);
    var parked = survivor.startWrite(sync.getWindow().getOffsetBytes(), 4096);
    rack.takeLog();

    rig.kill(worker);
    stuck.lift();

    SimCluster.result(parked);
    tune(survivor, 0);
    survivor.awaitIdle();
    assertThat(rack.takeLog())
        .filteredOn(DiskOp::isDataRead)
        .isNotEmpty()
        .allMatch(op -> op.offset() >= SimDisks.DATA_OFFSET + checkpoint);
    rig.verify();
    assertThat(survivor.members()).containsEntry(C, "IN_SYNC");
  }

  @Test
  void bitsTakenOverWhileDegradedStillServeAReAdd() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    nodes.get(0).admin(array -> array.members().fail(B));
    nodes.get(0).write(3 * CHUNK, 4096);
    nodes.get(1).write(5 * CHUNK, 4096);
    nodes.get(2).write(9 * CHUNK, 4096);
    rig.kill(nodes.get(0));
    rig.stop(nodes.get(1));
    SimNode last = nodes.get(2);
    last.awaitIdle();
    rack.takeLog();

    last.admin(array -> array.members().reAdd(B));
    last.awaitIdle();

    assertThat(
            rack.takeLog().stream()
                .filter(DiskOp::isDataWrite)
                .map(op -> (op.offset() - SimDisks.DATA_OFFSET) / CHUNK))
        .containsExactlyInAnyOrder(3L, 5L, 9L);
    rig.verify();
  }

  @Test
  void afterAllDieTogetherAnyOneRecoversEverySlot() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    for (int index = 0; index < 3; index++) {
      halfWrite(nodes.get(index), (long) index * 4 * CHUNK, index == 1 ? A : B);
    }
    rig.kill(nodes.toArray(SimNode[]::new));

    rig.start("n3");

    rig.verify();
  }

  @Test
  void aNodeThatLeavesInMidResyncHandsItOver() throws Exception {
    rig.create(SimCluster.spec("1", A, B));
    Fault slow = rack.hold(DiskOp::isDataWrite);
    SimNode first = rig.start("n1");
    slow.awaitHits(1);
    SimNode second = rig.start("n2");
    assertThat(second.status().getSyncs(0).getWindow().getLengthBytes())
        .as("the window, from the lock's value")
        .isEqualTo(SIZE);
    var parked = second.startWrite(0, 4096);
    second.readAll();
    second.readAll();
    assertThat(parked).isNotDone();
    second.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    rack.fail(op -> op.by(first.id) && op.isDataRead() && op.on(A));
    slow.lift();
    SimCluster.result(parked);
    rack.fail(op -> op.by(first.id) && op.isDataWrite());
    assertThatThrownBy(() -> first.write(CHUNK, 4096)).hasMessage("IO_ERROR");
    rack.damage(B, SimDisks.DATA_OFFSET + CHUNK);

    rig.stop(first);

    second.awaitEvent("Takeover");
    assertThat(second.events()).contains("NodeLeft").doesNotContain("NodeLost");
    second.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    rig.verify();
  }

  @Test
  void aCleanLeaveLeavesNothingToRecover() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    nodes.get(0).write(0, SIZE);

    rig.stop(nodes.get(0));

    nodes.get(1).awaitEvent("NodeLeft");
    nodes.get(1).awaitIdle();
    assertThat(nodes.get(1).events()).doesNotContain("NodeLost", "Takeover", "RebuildStarted");
  }

  @Test
  void aNodeThatTheOthersWentOnWithoutRejoinsButItsWaitingWritesNeverLand() throws Exception {
    SimNode survivor = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    FaultProxy link = rig.proxy();
    rig.sessionTimeout = Duration.ofSeconds(3);
    SimNode cutOff = rig.start("n2", link.connectString());
    link.cut();
    SimCluster.until("the lease ends", () -> !cutOff.host.status().getLeaseValid());
    var waiting = cutOff.startWrite(0, 4096);
    survivor.awaitEvent("NodeFenced");
    survivor.write(0, 4096);

    link.heal();

    assertThatThrownBy(() -> SimCluster.result(waiting)).hasMessage("SHUT_DOWN");
    rig.verify();
  }

  @Test
  void afterAnOutageOfZooKeeperWaitingWritesCarryOn() throws Exception {
    rig.running(0, SimCluster.spec("1", A, B));
    FaultProxy link = rig.proxy();
    rig.sessionTimeout = Duration.ofSeconds(3);
    List<SimNode> nodes =
        List.of(rig.start("n1", link.connectString()), rig.start("n2", link.connectString()));
    link.cut();
    nodes.forEach(node -> node.awaitEvent("DeviceDisappeared"));
    var writes = List.of(nodes.get(0).startWrite(0, 4096), nodes.get(1).startWrite(CHUNK, 4096));

    link.heal();

    writes.forEach(SimCluster::result);
    rig.verify();
  }

  @Test
  void anUnclusteredArrayPassesToAnotherNodeWhenItsOwnerDies() throws Exception {
    SimNode owner =
        rig.running(1, SimCluster.spec("1", A, B).bitmap(ArraySpec.Bitmap.INTERNAL)).getFirst();
    SimNode standby = rig.start("n2");
    assertThat(standby.status().getOwner()).isEqualTo("n1");
    halfWrite(owner, 0, B);

    rig.kill(owner);

    SimCluster.until("it is the owner", standby::isOwner);
    rig.verify();
    rig.stop(standby);
    assertThat(rig.superblock(A).has(Feature.CLUSTERED)).isFalse();
    assertThat(rig.superblock(A).resyncOffsetSectors()).isEqualTo(Superblock.MAX_SECTOR);
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aMemberOnWhichTheLostNodeCannotBeFencedIsFailed(boolean byJoiner) throws Exception {
    List<SimNode> nodes = rig.running(byJoiner ? 1 : 2, SimCluster.spec("1", A, B));
    halfWrite(nodes.get(0), 0, B);
    rack.breakFencing(B, true);

    rig.kill(nodes.get(0));
    SimNode survivor = byJoiner ? rig.start("n2") : nodes.get(1);

    survivor.awaitIdle();
    assertThat(survivor.members()).containsEntry(B, "FAULTY");
    rig.verify();
  }

  @Test
  void aLostNodeIsNotFencedWhileItMayStillWriteToALastCopy() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    SimNode survivor = nodes.get(1);
    survivor.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    survivor.admin(array -> array.members().rebuild(B));
    rack.breakFencing(A, true);

    rig.kill(nodes.get(0));

    SimCluster.until("the fence was tried often", () -> rack.refusedEvictions() >= 5);
    assertThat(survivor.events()).contains("NodeLost").doesNotContain("NodeFenced");
    rack.breakFencing(A, false);
    survivor.awaitEvent("NodeFenced");
  }

  @Test
  void aSoleNodesWaitingWritesNeverLandOnceAnotherHasStartedInItsPlace() throws Exception {
    rig.running(0, SimCluster.spec("1", A, B));
    FaultProxy link = rig.proxy();
    rig.sessionTimeout = Duration.ofSeconds(3);
    SimNode cutOff = rig.start("n1", link.connectString());
    link.cut();
    cutOff.awaitEvent("DeviceDisappeared");
    var waiting = cutOff.startWrite(0, 4096);
    SimNode standIn = rig.start("n2");
    standIn.write(0, 4096);
    rig.stop(standIn);

    link.heal();

    assertThatThrownBy(() -> SimCluster.result(waiting)).hasMessage("SHUT_DOWN");
    rig.verify();
  }

  /** Leaves a write on all members but one. */
  private void halfWrite(SimNode node, long offset, String lacking) {
    Fault stuck = rack.hold(op -> op.by(node.id) && op.on(lacking) && op.isDataWrite());
    var _ = node.startWrite(offset, 4096);
    stuck.awaitHits(1);
    SimCluster.until(
        "the other copy is written", () -> rack.takeLog().stream().anyMatch(DiskOp::isDataWrite));
  }

  private static void tune(SimNode node, long maxBytesPerSecond) throws IOException {
    node.admin(
        array ->
            array
                .syncs()
                .tune(
                    TuneRequest.newBuilder().setSyncMaxBytesPerSecond(maxBytesPerSecond).build()));
  }

  private static long takeovers(List<SimNode> nodes) {
    return nodes.stream()
        .flatMap(node -> node.events().stream())
        .filter("Takeover"::equals)
        .count();
  }
}
