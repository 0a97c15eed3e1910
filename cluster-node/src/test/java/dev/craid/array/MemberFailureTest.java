package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.D;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.NoSpaceException;
import dev.craid.md.Superblock;
import dev.craid.proto.ArrayState;
import dev.craid.proto.SyncAction;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.support.volume.Extent;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What clients and peers see when a member breaks. */
@Slow
class MemberFailureTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  void aWriteErrorFailsTheMemberEverywhereBeforeTheWriteIsAcknowledged() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    rack.fail(op -> op.by(nodes.get(0).id) && op.on(A) && op.isDataWrite());

    nodes.get(0).write(0, 4096);

    nodes.forEach(node -> assertThat(node.members()).containsEntry(A, "FAULTY"));
    assertThat(rig.superblock(B).role(0)).isEqualTo(Superblock.ROLE_FAULTY);
    assertThat(nodes.get(2).events()).contains("Fail", "DegradedArray");
    rig.verify();
  }

  @Test
  void noNodeAcknowledgesAWriteWithoutTheMemberWhileAnotherStillReadsIt() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    Fault slowReceiver =
        rack.hold(
            op -> op.by(nodes.get(2).id) && op.kind() == DiskOp.OpKind.READ && !op.isDataRead());
    var failing =
        SimCluster.inBackground(() -> nodes.get(0).admin(array -> array.members().fail(A)));
    slowReceiver.awaitHits(1);
    nodes.get(1).awaitEvent("Fail");

    var write = nodes.get(1).startWrite(0, 4096);
    nodes.get(1).readAll();
    nodes.get(1).readAll();

    assertThat(write).isNotDone();
    assertThat(rack.takeLog()).noneMatch(op -> op.isDataWrite() || op.isBitmapWrite());
    slowReceiver.lift();
    SimCluster.result(failing);
    SimCluster.result(write);
    rig.verify();
  }

  @ParameterizedTest
  @ValueSource(strings = {"bitmap", "flush", "superblock"})
  void anErrorOnAnyOtherWriteFailsTheMemberToo(String what) throws Exception {
    SimNode node = rig.running(2, SimCluster.spec("1", A, B)).getFirst();
    rack.fail(
        op ->
            op.on(B)
                && switch (what) {
                  case "bitmap" -> op.isBitmapWrite();
                  case "flush" -> op.kind() == DiskOp.OpKind.FLUSH;
                  default -> op.isSuperblockWrite();
                });

    node.write(0, 4096);
    node.flush();
    node.admin(array -> array.members().setWriteMostly(A, true));

    assertThat(node.members()).isEqualTo(Map.of(A, "IN_SYNC", B, "FAULTY"));
    rig.verify();
  }

  @Test
  void aMemberThatHangsIsFailedAndCannotReturnUntilItsRequestHasEnded() throws Exception {
    List<SimNode> nodes = startWithShortTimeout(SimCluster.spec("1", A, B));
    Fault hang = rack.hold(op -> op.on(B) && op.isDataWrite());
    nodes.get(0).write(0, 4096);
    assertThat(nodes.get(1).members()).containsEntry(B, "FAULTY");
    nodes.get(1).write(0, 4096);

    for (SimNode node : nodes) {
      assertThatThrownBy(() -> node.admin(array -> array.members().reAdd(B)))
          .hasMessageContaining("request");
    }

    hang.lift();
    nodes.get(1).admin(array -> array.members().reAdd(B));
    rig.verify();
    assertThat(nodes.get(0).members()).containsEntry(B, "IN_SYNC");
  }

  @Test
  void aReadThatHangsIsServedFromAnotherCopy() throws Exception {
    SimNode node = startWithShortTimeout(SimCluster.spec("1", A, B)).getFirst();
    rack.hold(op -> op.on(A) && op.isDataRead());

    node.readAll();

    node.awaitEvent("Fail");
    assertThat(node.members()).containsEntry(A, "FAULTY");
  }

  @Test
  void aReadErrorIsServedFromAnotherCopyAndRewritten() throws Exception {
    SimNode node = rig.running(2, SimCluster.spec("1", A, B)).getFirst();
    rack.damage(A, SimDisks.DATA_OFFSET);
    var rewritten = new AtomicBoolean();
    rack.fail(
        op -> {
          rewritten.compareAndSet(false, op.on(A) && op.isDataWrite());
          return op.on(A) && op.isDataRead() && op.covers(0) && !rewritten.get();
        });

    node.read(0, 4096);

    node.awaitEvent("ReadErrorCorrected");
    assertThat(node.members()).containsEntry(A, "IN_SYNC");
    rig.verify();
  }

  @Test
  void aSectorThatStaysUnreadableAfterItsRewriteFailsTheMember() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    rack.fail(op -> op.on(A) && op.isDataRead());

    node.read(0, 4096);

    node.awaitEvent("Fail");
    rig.verify();
  }

  @Test
  void theLastCopyIsNeverFailedAndServesAgainOnceItAnswers() throws Exception {
    SimNode node = rig.running(2, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    Fault broken = rack.fail(op -> op.kind() != DiskOp.OpKind.READ || op.isDataRead());

    assertThatThrownBy(() -> node.write(0, 4096)).hasMessage("IO_ERROR");
    assertThatThrownBy(() -> node.read(0, 4096)).hasMessage("IO_ERROR");
    assertThatThrownBy(node::flush).hasMessage("IO_ERROR");
    assertThatThrownBy(() -> node.admin(array -> array.members().fail(A)))
        .hasMessageContaining("last in-sync copy");

    broken.lift();
    node.write(0, 4096);
    assertThat(node.members()).containsEntry(A, "IN_SYNC");
    rig.verify();
  }

  @Test
  void whenAllCopiesFailAWriteNoneIsFailedAndTheChunkIsResynced() throws Exception {
    SimNode node = rig.running(2, SimCluster.spec("1", A, B)).getFirst();
    node.write(0, 4096);
    Fault full =
        rack.fail(
            op -> op.isDataWrite() && op.length() == 8192,
            new NoSpaceException("No space left on device"));
    rack.damage(B, SimDisks.DATA_OFFSET + 9000);

    assertThatThrownBy(() -> node.write(0, 8192)).hasMessage("NO_SPACE");

    full.lift();
    node.awaitEvent("RebuildFinished");
    assertThat(node.members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
    rig.verify();
  }

  @Test
  void whenTwoNodesEachLoseAnotherDiskOneDiskSurvivesAndOneNodeStopsServing() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.fail(op -> op.by(nodes.get(0).id) && op.on(A));
    Fault cut = rack.fail(op -> op.by(nodes.get(1).id) && op.on(B));

    nodes.get(0).write(0, 4096);

    assertThat(nodes.get(0).members()).isEqualTo(Map.of(A, "FAULTY", B, "IN_SYNC"));
    SimCluster.until(
        "n2 is refused", () -> nodes.get(1).status().getState() == ArrayState.ARRAY_STATE_REFUSED);
    assertThat(nodes.get(1).host.exports()).isEmpty();
    cut.lift();
    SimCluster.until(
        "n2 is back", () -> nodes.get(1).status().getState() == ArrayState.ARRAY_STATE_ACTIVE);
    rig.verify();
  }

  @ParameterizedTest
  @CsvSource({"1,", "10,n2", "10,f2", "10,o2"})
  void aSpareIsRebuiltAtOnceByOneNode(String level, String layout) throws Exception {
    ArraySpec spec = SimCluster.spec(level, A, B, C, D).raidDevices(3).spareDevices(1);
    List<SimNode> nodes =
        rig.running(3, layout == null ? spec : spec.layout(layout).chunkBytes((long) CHUNK));
    rack.fail(op -> op.on(B) && op.isDataWrite());

    nodes.get(1).write(0, SIZE);

    rig.verify();
    assertThat(nodes.get(0).members()).containsEntry(B, "FAULTY").containsEntry(D, "IN_SYNC");
    assertThat(nodes.get(2).events()).containsOnlyOnce("RebuildStarted", "SpareActive");
  }

  @Test
  void aRebuildThatCannotReadItsSourceNeverCountsAsComplete() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    Fault outage = rack.fail(op -> op.on(A) && op.isDataRead());

    node.admin(array -> array.members().add(C, false));
    SimCluster.until(
        "the rebuild says why it waits",
        () ->
            node.status().getSyncsList().stream()
                .anyMatch(sync -> sync.getStallReason().contains("the error may pass")));

    assertThat(node.members()).containsEntry(C, "REBUILDING");
    outage.lift();
    rig.verify();
    assertThat(node.members()).containsEntry(C, "IN_SYNC");
    assertThat(node.events()).containsOnlyOnce("RebuildStarted");
  }

  @Test
  void aWriteParkedBehindAMemberFailureDoesNotHoldUpAResyncWindow() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B, C));
    Fault slow = rack.hold(op -> op.by(nodes.get(1).id) && op.on(A) && op.isDataWrite());
    rack.fail(op -> op.by(nodes.get(1).id) && op.on(C) && op.isDataWrite());
    var write = nodes.get(1).startWrite(0, 4096);
    slow.awaitHits(1);
    var check =
        SimCluster.inBackground(
            () ->
                nodes.get(0).admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_CHECK)));
    SimCluster.until(
        "the window is announced",
        () ->
            nodes.get(1).status().getSyncsList().stream()
                .anyMatch(sync -> sync.getWindow().getLengthBytes() > 0));

    slow.lift();

    SimCluster.result(write);
    SimCluster.result(check);
    rig.verify();
    assertThat(nodes.get(0).members()).containsEntry(C, "FAULTY");
  }

  @Test
  void aTruncatedMemberIsFailed() throws Exception {
    SimNode node = rig.running(2, SimCluster.spec("1", A, B)).getFirst();
    rack.resize(B, SIZE / 2);

    node.write(SIZE - 4096, 4096);

    assertThat(node.members()).containsEntry(B, "FAULTY");
    assertThatThrownBy(() -> node.admin(array -> array.members().reAdd(B)))
        .hasMessageContaining("too small");
    rig.verify();
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void writesThatEveryMemberLostAreReportedToTheClientAndResynced(boolean sweepFirst)
      throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.write(0, 4096);
    rack.damage(B, SimDisks.DATA_OFFSET);
    Set<String> reported = ConcurrentHashMap.newKeySet();
    rack.fail(op -> op.kind() == DiskOp.OpKind.FLUSH && reported.add(op.disk()));
    if (sweepFirst) {
      node.engine().metadata().sweep(true);
    }

    assertThatThrownBy(node::flush).hasMessage("IO_ERROR");

    node.awaitEvent("RebuildFinished");
    node.flush();
    rig.verify();
  }

  @Test
  void aReadRepairWaitsForAnotherNodesWindow() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.damage(B, SimDisks.DATA_OFFSET);
    Fault copying = rack.hold(op -> op.on(B) && op.isDataWrite());
    nodes.get(0).admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_REPAIR));
    copying.awaitHits(1);
    SimNode reader = nodes.get(nodes.get(0).status().getSyncs(0).getNode().equals("n1") ? 1 : 0);
    reader
        .engine()
        .syncer()
        .repair(
            reader.engine().metadata().roster().inSync().getFirst().disk(), new Extent(0, 4096));
    // Each of these queues for the token behind an attempt of the repair.
    for (int round = 0; round < 5; round++) {
      reader.admin(array -> array.members().setWriteMostly(A, false));
    }

    copying.lift();

    reader.awaitEvent("ReadErrorCorrected");
    rig.verify();
  }

  private List<SimNode> startWithShortTimeout(ArraySpec spec) throws IOException {
    rig.memberTimeout = Duration.ofSeconds(2);
    return rig.running(2, spec);
  }
}
