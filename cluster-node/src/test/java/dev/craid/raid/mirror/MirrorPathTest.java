package dev.craid.raid.mirror;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class MirrorPathTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  void noDataIsWrittenBeforeItsBitIsOnEveryMemberAndWaitersShareOneWrite() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    Fault slow = rack.hold(op -> op.on(B) && op.isBitmapWrite());
    var writes = new ArrayList<CompletableFuture<?>>(List.of(node.startWrite(0, 4096)));
    slow.awaitHits(1);
    for (int chunk = 1; chunk < 16; chunk++) {
      writes.add(node.startWrite((long) chunk * CHUNK, 4096));
    }
    assertThat(rack.takeLog()).noneMatch(DiskOp::isDataWrite);

    slow.lift();

    writes.forEach(SimCluster::result);
    assertThat(rack.takeLog())
        .filteredOn(op -> op.on(B) && op.isBitmapWrite())
        .hasSize(2)
        .allMatch(DiskOp::fua);
    node.write(0, SIZE);
    assertThat(rack.takeLog()).noneMatch(DiskOp::isBitmapWrite);
  }

  @Test
  void aStalledWriteEndsBeforeAnOverlappingLaterOneStarts() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    Fault stall = rack.hold(op -> op.isDataWrite() && op.length() == 8192);
    var old = node.startWrite(0, 8192);
    stall.awaitHits(2);
    var later = node.startWrite(4096, 4096);
    node.write(8192, 4096);
    assertThat(later).isNotDone();

    stall.lift();

    SimCluster.result(old);
    SimCluster.result(later);
    rig.verify();
  }

  @Test
  void aWriteWhoseClientHasGoneNeverStarts() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    Fault slow = rack.hold(DiskOp::isBitmapWrite);
    var gone = new AtomicBoolean();
    var write = node.startWrite(0, 4096, false, gone);
    slow.awaitHits(1);

    gone.set(true);
    slow.lift();

    assertThatThrownBy(() -> SimCluster.result(write)).hasMessage("SHUT_DOWN");
    assertThat(rack.takeLog()).noneMatch(DiskOp::isDataWrite);
  }

  @Test
  void aLargeReadIsSharedAmongTheCopies() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B, C)).getFirst();

    node.readAll();

    assertThat(rack.takeLog().stream().filter(DiskOp::isDataRead).map(DiskOp::disk))
        .containsExactlyInAnyOrder(A, B, C);
  }

  @Test
  void bitsAreKeptWhileTheArrayIsDegradedAndClearedWhenItIsWhole() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    node.write(0, 2 * CHUNK);

    node.engine().metadata().sweep(true);

    assertThat(node.status().getNodes(0).getDirtyChunks()).isEqualTo(2);
    node.admin(array -> array.members().reAdd(B));
    node.awaitIdle();
    node.engine().metadata().sweep(false);
    assertThat(node.status().getNodes(0).getDirtyChunks())
        .as("after less than a period")
        .isEqualTo(2);
    node.engine().metadata().sweep(false);
    assertThat(node.status().getNodes(0).getDirtyChunks()).isZero();
  }

  @Test
  void aChunkWrittenDuringTheSweepsFlushKeepsItsBit() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.write(0, 2 * CHUNK);
    Fault slow = rack.hold(op -> op.kind() == DiskOp.OpKind.FLUSH);
    var sweep = SimCluster.inBackground(() -> node.engine().metadata().sweep(true));
    slow.awaitHits(2);

    node.write(0, 4096);
    slow.lift();

    SimCluster.result(sweep);
    assertThat(node.status().getNodes(0).getDirtyChunks()).isEqualTo(1);
  }
}
