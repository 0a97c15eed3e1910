package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.D;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.array.admin.MemberRequestsTest;
import dev.craid.proto.ArrayState;
import dev.craid.sim.DiskOp;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.support.error.Refusal;
import dev.craid.tools.offline.ArraySpec;
import dev.craid.tools.offline.SuperblockEraser;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Which members a starting node believes. */
class AssemblyTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  void aMemberOneEventBehindIsFaultyIfTheFreshestSaysSo() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(A));
    node.write(0, SIZE);
    rig.kill(node);
    assertThat(rig.superblock(A).events()).isEqualTo(rig.superblock(B).events() - 1);

    assertThat(rig.start("n2").members()).isEqualTo(Map.of(A, "FAULTY", B, "IN_SYNC"));
    rig.verify();
  }

  @Test
  void aMemberRestoredFromAnOldCopyIsNotInSync() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    byte[] old = rack.bytes(A);
    node.admin(array -> array.members().rebuild(B));
    node.write(0, SIZE);
    node.awaitIdle();
    rig.stop(node);
    rack.put(A, old);

    assertThat(rig.start("n2").members()).containsEntry(A, "FAULTY");
    rig.verify();
  }

  @Test
  void halvesThatRanApartAreRefusedUntilOneIsGivenUp() throws Exception {
    rig.running(0, SimCluster.spec("1", A, B));
    byte[] untouched = rack.bytes(B);
    rack.putNoise(B, SIZE);
    rig.stop(rig.start("n1"));
    byte[] halfA = rack.bytes(A);
    rack.putNoise(A, SIZE);
    rack.put(B, untouched);
    assertThatThrownBy(() -> rig.start("n1"))
        .hasMessageContainingAll("only stale members", "--accept-stale");
    rig.acceptStale = true;
    SimNode onB = rig.start("n1");
    onB.write(0, SIZE);
    rack.put(A, halfA);
    MemberRequestsTest.assertRefused(
        onB, array -> array.members().reAdd(A), Refusal.Code.FAILED_PRECONDITION, "ran apart");
    rig.stop(onB);
    rack.takeLog();

    assertThatThrownBy(() -> rig.start("n1")).hasMessageContaining("split brain");

    assertThat(rack.takeLog()).noneMatch(op -> op.kind() == DiskOp.OpKind.WRITE);
    new SuperblockEraser(rack.opener("operator"), rig.io()).erase(List.of(A), false, Set.of());
    rig.start("n1").admin(array -> array.members().add(A, false));
    rig.verify();
  }

  @Test
  void membersThatDroppedOutOneAfterAnotherAreNoSplit() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B, C)).getFirst();
    node.admin(array -> array.members().fail(A));
    node.admin(array -> array.members().fail(B));
    node.admin(array -> array.members().reAdd(A));
    node.awaitIdle();
    rig.stop(node);

    assertThat(rig.start("n1").members())
        .isEqualTo(Map.of(A, "IN_SYNC", B, "FAULTY", C, "IN_SYNC"));
  }

  @Test
  void anArrayWithDataOnNoMemberIsRefusedAndUntouched() throws Exception {
    rig.running(0, SimCluster.spec("10", A, B, C, D).chunkBytes((long) SimCluster.CHUNK));
    List.of(A, B).forEach(disk -> rack.putNoise(disk, SIZE));

    assertThatThrownBy(() -> rig.start("n1")).hasMessageContaining("only 2 of its 4 members");

    assertThat(rack.takeLog()).noneMatch(op -> op.kind() == DiskOp.OpKind.WRITE);
  }

  @Test
  void aRefusedArrayStartsByItselfWhenItsDisksAppearAndIsLeftAloneUntilThen() throws Exception {
    rig.create(new ArraySpec("zoo", "1", List.of(C, D)).assumeClean(true));
    rig.create(
        new ArraySpec(SimCluster.ARRAY, "0", List.of(A, B)).chunkBytes((long) SimCluster.CHUNK));
    rack.hide(rig.nextId("n1"), B, true);
    rig.clock = new SimClock(5);
    SimNode node = rig.start("n1");
    assertThat(node.status().getReason()).contains("only 1 of its 2 members");
    rack.takeLog();
    SimCluster.until("a look at the disks", () -> rack.takeLog().stream().anyMatch(op -> op.on(A)));
    assertThat(node.status().getState()).isEqualTo(ArrayState.ARRAY_STATE_REFUSED);

    rack.hide(node.id, B, false);

    SimCluster.until("it runs", () -> node.status().getState() == ArrayState.ARRAY_STATE_ACTIVE);
    node.write(0, 4096);
    assertThat(node.host.assemble(SimCluster.ARRAY, false))
        .isSameAs(node.host.find(SimCluster.ARRAY));
    assertThat(node.events()).doesNotContain("DeviceDisappeared");
  }

  @Test
  void aNodeThatFindsOnlyAFaultyMemberFencesTheLostWhenTheOthersAppear() throws Exception {
    SimNode before = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    before.admin(array -> array.members().fail(A));
    before.write(0, SIZE);
    rig.kill(before);
    String id = rig.nextId("n2");
    rack.hide(id, B, true);
    rig.clock = new SimClock(5);

    var start = SimCluster.inBackground(() -> rig.start("n2"));
    SimCluster.until("it has joined", () -> rig.isJoining(id));
    rack.hide(id, B, false);

    SimCluster.result(start);
    rig.verify();
  }

  @Test
  void theWatchOnAStaleKeyDoesNotCountAgainstTheMemberTimeout() throws Exception {
    rig.create(SimCluster.spec("1", A, B));
    rig.memberTimeout = Duration.ofSeconds(2);
    rack.staleKeyWatch = rig.memberTimeout.plusMillis(200);

    assertThat(rig.start("n1").members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
  }

  @Test
  void aCopyOfAMemberInTheDeviceListIsRefused() throws Exception {
    rig.running(0, SimCluster.spec("1", A, B));
    rack.put(C, rack.bytes(B));

    assertThatThrownBy(() -> rig.start("n1"))
        .hasMessageContaining("/sim/b and /sim/c are the same member");
  }

  @Test
  void aJoinerWithACopyInPlaceOfASharedMemberIsRefused() throws Exception {
    SimNode running = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    rack.put(C, rack.bytes(B));
    rack.hide(rig.nextId("n2"), B, true);

    assertThatThrownBy(() -> rig.start("n2"))
        .hasMessageContaining("/sim/c is not the disk that n1 uses");

    running.write(0, 4096);
    rig.verify();
  }

  @Test
  void anUncleanArrayWithoutABitmapIsResyncedCompletely() throws Exception {
    SimNode node =
        rig.running(
                1,
                new ArraySpec(SimCluster.ARRAY, "1", List.of(A, B)).bitmap(ArraySpec.Bitmap.NONE))
            .getFirst();
    assertThat(node.events()).doesNotContain("RebuildStarted");
    node.write(0, 4096);
    rig.kill(node);
    rack.damage(B, SimDisks.DATA_OFFSET + SIZE - 1);

    rig.start("n2");

    rig.verify();
  }
}
