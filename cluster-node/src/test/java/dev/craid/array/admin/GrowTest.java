package dev.craid.array.admin;

import static dev.craid.array.admin.MemberRequestsTest.assertRefused;
import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.md.Feature;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.support.error.Refusal;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import dev.craid.tools.offline.OfflineGrow;
import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

@Slow
class GrowTest {
  private static final Refusal.Code STATE = Refusal.Code.FAILED_PRECONDITION;

  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @ParameterizedTest
  @CsvSource({"1,", "10,n2", "10,o2"})
  void newSpaceIsResyncedAndShrinkingNeedsForce(String level, String layout) throws Exception {
    ArraySpec spec = SimCluster.spec(level, A, B, C);
    List<SimNode> nodes =
        rig.running(2, layout == null ? spec : spec.layout(layout).chunkBytes((long) CHUNK));
    long oldBytes = nodes.get(0).status().getSizeBytes();
    assertRefused(
        nodes.get(0),
        array -> array.grow().apply(size(2 * SIZE).build()),
        STATE,
        "enlarge it first");
    List.of(A, B, C).forEach(disk -> rack.resize(disk, 2 * SIZE));
    nodes.get(1).write(0, 4096);

    nodes.get(0).admin(array -> array.grow().apply(size(0).build()));

    assertThat(nodes.get(1).status().getSizeBytes()).isEqualTo(2 * oldBytes);
    nodes.get(1).write(2 * oldBytes - 4096, 4096);
    rig.verify();
    assertRefused(nodes.get(1), array -> array.grow().apply(size(SIZE).build()), STATE, "--force");
    rack.takeLog();
    nodes.get(1).admin(array -> array.grow().apply(size(SIZE).setForce(true).build()));
    nodes.get(0).awaitIdle();
    assertThat(rack.takeLog()).noneMatch(DiskOp::isDataRead);
    assertThatThrownBy(() -> nodes.get(0).write(oldBytes, 4096)).hasMessage("OUT_OF_RANGE");
    rig.verify();
  }

  @Test
  void slotsThatMoveKeepTheirMeaning() throws Exception {
    // One more bit than fits beside the header makes each slot a page longer.
    int fillsOnePage = (4096 - 256) * 8 * 4096;
    List.of(A, B)
        .forEach(disk -> rack.put(disk, new byte[SimDisks.DATA_OFFSET + fillsOnePage + 4096]));
    rig.create(
        SimCluster.spec("1", A, B)
            .bitmapChunkBytes(4096L)
            .sizeBytes((long) fillsOnePage)
            .assumeClean(true));
    SimNode first = rig.start("n1");
    SimNode second = rig.start("n2");
    first.admin(array -> array.grow().apply(size(0).build()));
    first.awaitIdle();
    assertThat(second.status().getBitmap().getChunks()).isEqualTo(fillsOnePage / 4096 + 1);
    second.write(CHUNK, 4096);
    rack.damage(B, SimDisks.DATA_OFFSET + CHUNK);

    rig.kill(second);
    first.awaitIdle();

    int at = SimDisks.DATA_OFFSET + CHUNK;
    assertThat(rack.bytes(B)[at]).isEqualTo(rack.bytes(A)[at]);
  }

  @Test
  void survivorsResumeWhenTheGrowingNodeDiesBetweenSuperblocks() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    List.of(A, B).forEach(disk -> rack.resize(disk, 2 * SIZE));
    Fault stuck = rack.hold(op -> op.by(nodes.get(0).id) && op.isSuperblockWrite() && op.on(B));
    var _ =
        SimCluster.inBackground(
            () -> nodes.get(0).admin(array -> array.grow().apply(size(0).build())));
    stuck.awaitHits(1);
    SimCluster.until(
        "one superblock is written", () -> rig.superblock(A).sizeSectors() == 2 * SIZE / 512);
    var held = nodes.get(1).startWrite(0, 4096);

    rig.kill(nodes.get(0));

    SimCluster.result(held);
    rig.verify();
    assertThat(nodes.get(2).status().getSizeBytes()).isEqualTo(2 * SIZE);
  }

  @Test
  void aMirrorGainsAndLosesADevice() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B, C).spareDevices(1));

    nodes.get(0).admin(array -> array.grow().apply(devices(3)));

    rig.verify();
    assertThat(nodes.get(1).members().values()).containsOnly("IN_SYNC");
    assertRefused(nodes.get(1), array -> array.grow().apply(devices(2)), STATE, "3 active members");
    nodes.get(1).admin(array -> array.members().fail(A));
    nodes.get(1).admin(array -> array.grow().apply(devices(2)));
    nodes.get(0).write(0, SIZE);
    assertThat(nodes.get(0).status().getHealth()).isEqualTo(ArrayHealth.ARRAY_HEALTH_OPTIMAL);
    rig.verify();
  }

  @Test
  void theBitmapChangesKindOnlyWhileOneNodeRuns() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    SimNode node = nodes.get(1);
    assertRefused(
        node,
        array -> array.grow().apply(bitmap(BitmapKind.BITMAP_KIND_INTERNAL)),
        STATE,
        "also runs on n1");
    rig.stop(nodes.get(0));

    node.admin(array -> array.grow().apply(bitmap(BitmapKind.BITMAP_KIND_INTERNAL)));

    assertThat(rig.superblock(A).has(Feature.CLUSTERED)).isFalse();
    SimNode standby = rig.start("n1");
    node.write(0, 4096);
    assertRefused(
        node,
        array -> array.grow().apply(bitmap(BitmapKind.BITMAP_KIND_CLUSTERED)),
        STATE,
        "also runs on n1");
    rig.stop(standby);
    SimCluster.until("it has left", () -> node.status().getNodesCount() == 1);
    node.admin(array -> array.grow().apply(bitmap(BitmapKind.BITMAP_KIND_CLUSTERED)));
    rig.start("n1").write(CHUNK, 4096);
    rig.verify();
  }

  @Test
  void impossibleSlotCountsLeaveTheDisksAsTheyWere() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    nodes.get(2).write(0, 4096);
    rig.kill(nodes.toArray(SimNode[]::new));
    rack.takeLog();

    for (int slots : List.of(-1, 0, 1, 65)) {
      assertThatThrownBy(() -> setSlots(slots, A, B)).hasMessageContaining("from 2 to 64");
    }
    assertThatThrownBy(() -> setSlots(2, A, B)).hasMessageContaining("slot 2 has dirty chunks");
    assertThatThrownBy(() -> setSlots(8, A)).hasMessageContaining("list them all");

    assertThat(rack.takeLog()).noneMatch(op -> op.kind() == DiskOp.OpKind.WRITE);
    setSlots(8, A, B);
    assertThat(rig.start("n1").status().getBitmap().getSlots()).isEqualTo(8);
  }

  private void setSlots(int slots, String... members) throws IOException {
    OfflineGrow.setSlots(rack.opener("grow"), rig.io(), SimCluster.ARRAY, List.of(members), slots);
  }

  private static GrowRequest.Builder size(long memberBytes) {
    return GrowRequest.newBuilder().setMemberSizeBytes(memberBytes);
  }

  private static GrowRequest devices(int count) {
    return GrowRequest.newBuilder().setRaidDevices(count).build();
  }

  private static GrowRequest bitmap(BitmapKind kind) {
    return GrowRequest.newBuilder().setBitmap(Bitmap.newBuilder().setKind(kind)).build();
  }
}
