package dev.craid.array;

import static dev.craid.sim.Rig.A;
import static dev.craid.sim.Rig.B;
import static dev.craid.sim.Rig.C;
import static dev.craid.sim.Rig.D;
import static dev.craid.sim.Rig.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.error.Refusal;
import dev.craid.offline.ArraySpec;
import dev.craid.offline.SuperblockEraser;
import dev.craid.sim.Op;
import dev.craid.sim.Rack;
import dev.craid.sim.Rig;
import dev.craid.sim.SimNode;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Which members a starting node believes. */
class AssemblyTest {
  @AutoClose final Rig rig = new Rig();
  final Rack rack = rig.rack;

  @Test
  void aMemberOneEventBehindIsFaultyIfTheFreshestSaysSo() throws Exception {
    SimNode node = rig.running(1, Rig.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(A));
    node.write(0, SIZE);
    rig.kill(node);
    assertThat(rig.superblock(A).events()).isEqualTo(rig.superblock(B).events() - 1);

    assertThat(rig.start("n2").members()).isEqualTo(Map.of(A, "FAULTY", B, "IN_SYNC"));
    rig.verify();
  }

  @Test
  void aMemberRestoredFromAnOldCopyIsNotInSync() throws Exception {
    SimNode node = rig.running(1, Rig.spec("1", A, B)).getFirst();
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
    rig.running(0, Rig.spec("1", A, B));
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
    MemberFlowsTest.assertRefused(
        onB, array -> array.members().reAdd(A), Refusal.Kind.FAILED_PRECONDITION, "ran apart");
    rig.stop(onB);
    rack.takeLog();

    assertThatThrownBy(() -> rig.start("n1")).hasMessageContaining("split brain");

    assertThat(rack.takeLog()).noneMatch(op -> op.kind() == Op.Kind.WRITE);
    new SuperblockEraser(rack.opener("operator"), rig.io()).erase(List.of(A), false, Set.of());
    rig.start("n1").admin(array -> array.members().add(A, false));
    rig.verify();
  }

  @Test
  void membersThatDroppedOutOneAfterAnotherAreNoSplit() throws Exception {
    SimNode node = rig.running(1, Rig.spec("1", A, B, C)).getFirst();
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
    rig.running(0, Rig.spec("10", A, B, C, D).chunkBytes((long) Rig.CHUNK));
    List.of(A, B).forEach(disk -> rack.putNoise(disk, SIZE));

    assertThatThrownBy(() -> rig.start("n1")).hasMessageContaining("only 2 of its 4 members");

    assertThat(rack.takeLog()).noneMatch(op -> op.kind() == Op.Kind.WRITE);
  }

  @Test
  void aCopyOfAMemberInTheDeviceListIsRefused() throws Exception {
    rig.running(0, Rig.spec("1", A, B));
    rack.put(C, rack.bytes(B));

    assertThatThrownBy(() -> rig.start("n1"))
        .hasMessageContaining("/sim/b and /sim/c are the same member");
  }

  @Test
  void aJoinerWithACopyInPlaceOfASharedMemberIsRefused() throws Exception {
    SimNode running = rig.running(1, Rig.spec("1", A, B)).getFirst();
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
        rig.running(1, new ArraySpec(Rig.ARRAY, "1", List.of(A, B)).bitmap(ArraySpec.Bitmap.NONE))
            .getFirst();
    assertThat(node.events()).doesNotContain("RebuildStarted");
    rig.kill(node);
    rack.damage(B, Rack.DATA_OFFSET + SIZE - 1);

    rig.start("n2");

    rig.verify();
  }
}
