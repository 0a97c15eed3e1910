package dev.craid.raid.parity;

import static dev.craid.sim.SimCluster.disk;
import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.proto.SyncAction;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.support.volume.Request;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.Exports;
import java.io.IOException;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** A block that parity cannot vouch for is an error, and every other block is read. */
@Slow
final class ParityTrustTest {
  private static final int PAGE = 4096;

  @AutoClose SimCluster rig;

  private SimNode run(Striped kind) throws IOException {
    rig = kind.rig();
    return kind.running(rig);
  }

  private static void assertLost(SimNode node, long offset) {
    assertThatThrownBy(() -> node.read(offset, PAGE)).hasMessage("IO_ERROR");
  }

  private byte[] export(Striped kind, String without, boolean force) throws IOException {
    return Exports.read(
        rig.rack,
        kind.disks().stream().filter(each -> !each.equals(without)).toList(),
        force,
        kind.sizeBytes());
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID6"})
  void aMemberThatGoesAtTheTakeoverCostsOnlyItsBlocksInTheTornChunk(Striped kind) throws Exception {
    SimNode owner = run(kind);
    Striped.tear(rig, owner, CHUNK);
    String lost = Striped.diskOf(rig, 0);
    rig.rack.fail(op -> op.on(lost) && op.kind() == DiskOp.OpKind.WRITE);
    SimNode next = rig.start("n2");
    assertLost(next, 0);
    next.awaitIdle();
    assertLost(next, 0);
    next.write(2 * CHUNK, PAGE); // Its neighbours can be written, and that proves nothing.
    assertLost(next, 0);
    next.read(CHUNK, kind.stripeBytes() - CHUNK);
    next.read(2L * kind.stripeBytes(), kind.sizeBytes() - 2 * kind.stripeBytes());

    next.admin(array -> array.members().add(disk(kind.members), true));
    next.awaitIdle();
    assertLost(next, 0);
    next.write(0, 2 * kind.stripeBytes());
    Striped.verify(rig, next);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_JOURNAL", "RAID5_BARE"})
  void duringTheFirstResyncOnlyWhatWasWrittenOutlastsAMember(Striped kind) throws Exception {
    rig = kind.rig();
    rig.create(kind.spec(kind.disks()));
    SimNode node = DirtyMarkTest.startSlowly(rig, "n1");
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    long offset = (long) kind.sizeBytes() - CHUNK;
    String lost = Striped.diskOf(rig, offset);
    node.write(offset, PAGE);
    node.admin(array -> array.members().fail(lost));
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    node.awaitIdle();
    node.read(offset, PAGE);
    assertLost(node, offset + PAGE);
    node.write(offset + PAGE, PAGE);
    node.read(offset + PAGE, PAGE);
    rig.stop(node);

    assertThatThrownBy(() -> rig.start("n2")).hasMessageContaining("dirty and degraded");
    rig.startDirtyDegraded = true;
    rig.start("n2").readAll();
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_BARE", "RAID6"})
  void aTornRowOfADegradedArrayIsRefusedOnlineAndOffline(Striped kind) throws Exception {
    SimNode owner = run(kind);
    String lost = Striped.diskOf(rig, CHUNK);
    owner.admin(array -> array.members().fail(lost));
    owner.write(0, PAGE);
    rig.stop(owner);
    Striped.tear(rig, rig.start("n1"), 0); // A clean stop leaves no doubt, though bits stay set.
    assertThatThrownBy(() -> rig.start("n2"))
        .hasMessageContainingAll("dirty and degraded", "--force");
    assertThatThrownBy(() -> export(kind, lost, false))
        .hasMessageContainingAll("dirty and degraded", "--force");
    byte[] guessed = export(kind, lost, true);

    rig.startDirtyDegraded = true;
    SimNode forced = rig.start("n2");
    forced.awaitIdle();
    if (kind == Striped.RAID5_BARE) {
      assertThat(forced.request(Request.Kind.READ, 0, new byte[guessed.length])).isEqualTo(guessed);
      return;
    }
    assertLost(forced, CHUNK);
    rig.kill(forced);
    rig.startDirtyDegraded = false;
    SimNode next = rig.start("n3");
    assertLost(next, CHUNK);
    next.read(2L * kind.stripeBytes(), kind.sizeBytes() - 2 * kind.stripeBytes());
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void whatIsWrittenBesideAnOpenHoleOutlastsItsOwner(boolean holeWasForced) throws Exception {
    Striped kind = Striped.RAID4;
    SimNode owner = run(kind);
    String lost = Striped.diskOf(rig, 0);
    if (holeWasForced) {
      owner.admin(array -> array.members().fail(lost));
    }
    Striped.tear(rig, owner, CHUNK);
    Fault gone = rig.rack.fail(op -> op.on(lost) && op.kind() == DiskOp.OpKind.WRITE);
    rig.startDirtyDegraded = holeWasForced;
    SimNode node = rig.start("n2");
    node.awaitIdle();
    assertThat(node.status().getWriteHoleOpen()).isTrue();
    long elsewhere = 4L * kind.stripeBytes();
    node.write(elsewhere, PAGE);
    node.flush();
    if (holeWasForced) {
      node.engine().metadata().sweep(true);
      rig.kill(node);
    } else {
      rig.stop(node);
    }

    rig.startDirtyDegraded = !holeWasForced;
    SimNode next = rig.start("n3");
    next.awaitIdle();
    assertLost(next, 0);
    next.read(elsewhere, 2 * kind.stripeBytes());
    gone.lift();
    next.admin(array -> array.members().reAdd(lost)); // No bit tells what it lacks.
    next.awaitIdle();
    next.write(0, 2 * kind.stripeBytes());
    Striped.verify(rig, next);
    assertThat(next.status().getWriteHoleOpen()).isFalse();
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_JOURNAL"})
  void aDegradedArraysLogMendsAFlushThatNoClientAskedFor(Striped kind) throws Exception {
    SimNode node = run(kind);
    String lost = Striped.diskOf(rig, 0);
    node.admin(array -> array.members().fail(lost));
    node.write(0, PAGE);
    node.flush();
    String needed = Striped.diskOf(rig, CHUNK);
    Fault fault = rig.rack.fail(op -> op.on(needed) && op.kind() == DiskOp.OpKind.FLUSH);
    assertThatThrownBy(node.engine().metadata()::flushMembers).isInstanceOf(IOException.class);
    fault.lift();
    node.readAll();
  }

  /** The raid4 lacks its parity, and the raid6 has two parities that agree. */
  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID6"})
  void aDirtyDegradedArrayStartsIfEveryBlockHasASource(Striped kind) throws Exception {
    SimNode node = run(kind);
    node.admin(array -> array.members().fail(disk(3)));
    kind.scribble(node, 1);
    rig.kill(node);
    rig.ledger.check(export(kind, disk(3), false), false);
    SimNode next = rig.start("n2");
    next.readAll();
    next.admin(array -> array.members().reAdd(disk(3)));
    Striped.verify(rig, next);
  }

  @Test
  void aDirtyChunkInWhichTheMissingMemberHasOnlyParityIsNoHole() throws Exception {
    Striped kind = Striped.RAID5_PPL;
    rig = kind.rig();
    SimNode node =
        rig.running(1, kind.spec(kind.disks()).bitmapChunkBytes((long) CHUNK)).getFirst();
    node.admin(array -> array.members().fail(disk(3)));
    node.write(0, PAGE);
    rig.kill(node);
    node = rig.start("n2");
    node.awaitIdle();
    node.readAll();
    node.write(kind.stripeBytes(), PAGE);
    rig.kill(node);
    assertThatThrownBy(() -> rig.start("n3")).hasMessageContaining("dirty and degraded");
  }

  @Test
  void aMemberThatFailsAFlushLeavesNoHole() throws Exception {
    SimNode node = run(Striped.RAID4);
    node.write(0, PAGE);
    rig.rack.fail(op -> op.on(disk(0)) && op.kind() == DiskOp.OpKind.FLUSH);
    node.engine().metadata().flushMembers();
    assertThat(node.members()).containsEntry(disk(0), "FAULTY");
    node.readAll();
  }
}
