package dev.craid.raid.parity;

import static dev.craid.proto.JournalMode.JOURNAL_MODE_FAILED;
import static dev.craid.proto.JournalMode.JOURNAL_MODE_WRITE_THROUGH;
import static dev.craid.sim.SimCluster.JOURNAL;
import static dev.craid.sim.SimCluster.disk;
import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.craid.md.Superblock;
import dev.craid.proto.TuneRequest;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.testing.Slow;
import java.io.IOException;
import java.time.Duration;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** The partial parity log and the journal, on a running array. */
@Slow
final class ParityLogTest {
  @AutoClose SimCluster rig;

  private SimNode run(Striped kind) throws IOException {
    rig = kind.rig();
    return kind.running(rig);
  }

  @Test
  void aStreamOfFullStripesWritesEachPartialParityLogOnce() throws Exception {
    Striped kind = Striped.RAID5_PPL;
    SimNode node = run(kind);
    for (long offset = 0; offset < kind.sizeBytes(); offset += kind.stripeBytes()) {
      node.write(offset, kind.stripeBytes());
    }
    assertThat(rig.rack.takeLog())
        .filteredOn(op -> op.fua() && !op.isSuperblockWrite())
        .hasSize(kind.members);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_WRITE_BACK"})
  void aDirtyDegradedArrayWithALogStartsAndNeedsNoResync(Striped kind) throws Exception {
    SimNode node = run(kind);
    node.admin(array -> array.members().fail(disk(1)));
    kind.scribble(node, 5);
    rig.kill(node);

    SimNode next = rig.start("n2");

    next.readAll();
    next.awaitIdle();
    assertThat(next.events()).doesNotContain("RebuildStarted");
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_JOURNAL"})
  void aLogDoesNotStandInForAFirstResyncThatACrashCutShort(Striped kind) throws Exception {
    rig = kind.rig();
    rig.create(kind.spec(kind.disks()));
    Fault resync = rig.rack.hold(op -> op.isDataRead() && !op.on(JOURNAL) && op.length() == CHUNK);
    SimNode node = rig.start("n1");
    resync.awaitHits(1);
    rig.kill(node);
    resync.lift();

    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void writeBackAcknowledgesFromTheJournalUntilItIsSwitchedOff() throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    Fault members = rig.rack.hold(op -> op.isDataWrite() && !op.on(JOURNAL));
    node.write(CHUNK, 4096);
    node.readAll();

    Striped.setMode(node, JOURNAL_MODE_WRITE_THROUGH);
    members.awaitHits(2);
    members.lift();

    rig.rack.takeLog();
    node.write(CHUNK, 4096);
    assertThat(rig.rack.takeLog()).anyMatch(op -> op.isDataWrite() && !op.on(JOURNAL));
    Striped.verify(rig, node);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_JOURNAL", "RAID6_WRITE_BACK"})
  void theJournalIsReclaimedLapAfterLapWithinASmallCache(Striped kind) throws Exception {
    SimNode node = run(kind);
    node.admin(
        array ->
            array.syncs().tune(TuneRequest.newBuilder().setStripeCacheBytes(128 << 10).build()));
    for (int seed = 0; seed < 6; seed++) {
      kind.scribble(node, seed);
    }
    long logged =
        rig.rack.takeLog().stream()
            .filter(op -> op.on(JOURNAL) && op.isDataWrite())
            .mapToLong(DiskOp::length)
            .sum();
    assertThat(logged).isGreaterThan(2L * (4 << 20));
    rig.kill(node);

    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void aFailedJournalLosesNothingAndLeavesTheArrayDirtyUntilAnotherIsAdded() throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    node.write(0, 4096);
    Fault fault = rig.rack.fail(op -> op.on(JOURNAL));

    Striped.RAID5_WRITE_BACK.scribble(node, 6);

    assertThat(node.status().getJournalMode()).isEqualTo(JOURNAL_MODE_FAILED);
    assertThat(rig.superblock(disk(0)).resyncOffsetSectors()).isZero();
    Striped.verify(rig, node);

    fault.lift();
    node.admin(array -> array.members().addJournal(JOURNAL, false));
    node.awaitIdle();
    assertThat(rig.superblock(disk(0)).resyncOffsetSectors()).isEqualTo(Superblock.MAX_SECTOR);
    Striped.RAID5_WRITE_BACK.scribble(node, 7);
    rig.kill(node);
    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void aJournalThatCannotBeReadIsKeptForTheNextTry() throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    node.write(0, 4096);
    rig.kill(node);
    Fault fault = rig.rack.fail(op -> op.on(JOURNAL) && op.isDataRead());
    for (int tries = 0; tries < 2; tries++) {
      assertThatThrownBy(() -> rig.start("n2")).hasMessageContaining("journal cannot be replayed");
    }

    fault.lift();

    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void aJournalWhoseSuperblockCannotBeWrittenBeforeItsReplayIsKept() throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    node.write(0, 4096);
    rig.kill(node);
    rig.rack.hide(rig.nextId("n2"), disk(1), true);
    Fault fault = rig.rack.fail(op -> op.on(JOURNAL) && op.kind() == DiskOp.OpKind.WRITE);
    assertThatThrownBy(() -> rig.start("n2")).hasMessageContaining("journal cannot be replayed");

    fault.lift();

    rig.start("n2").readAll();
  }

  @Test
  void aDegradedArrayCachesNoWriteThatItCouldNotFinish() throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    node.admin(array -> array.members().fail(disk(1)));
    rig.rack.fail(op -> op.on(disk(0)) && op.isDataRead());

    assertThatThrownBy(() -> node.write(0, 4096)).hasMessage("IO_ERROR");

    node.flush();
    assertThat(node.events()).doesNotContain("DeviceDisappeared");
  }

  @Test
  void anAbsentJournalIsRefusedUnlessForced() throws Exception {
    SimNode node = run(Striped.RAID5_JOURNAL);
    rig.kill(node);
    rig.rack.hide(rig.nextId("n2"), JOURNAL, true);
    assertThatThrownBy(() -> rig.start("n2")).hasMessageContaining("journal is missing");

    rig.rack.damage(disk(3), SimDisks.DATA_OFFSET);
    rig.startDirtyDegraded = true;
    rig.rack.hide(rig.nextId("n2"), JOURNAL, true);
    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void aJournalIsAddedWhileTheLastOnesWritesAreStillCached() throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    node.write(0, 4096);
    Fault members = rig.rack.hold(op -> op.isDataWrite() && op.on(disk(0)));
    var swap =
        SimCluster.inBackground(
            () -> {
              node.admin(array -> array.members().fail(JOURNAL));
              node.admin(array -> array.members().addJournal(JOURNAL, false));
            });
    members.awaitHits(1);

    members.lift();

    SimCluster.result(swap);
    Striped.RAID5_WRITE_BACK.scribble(node, 8);
    Striped.verify(rig, node);
  }

  @Test
  void withoutALeaseNotEvenTheCacheIsRead() throws Exception {
    SimNode first = run(Striped.RAID5_WRITE_BACK);
    rig.stop(first);
    rig.sessionTimeout = Duration.ofSeconds(6);
    var link = rig.proxy();
    SimNode node = rig.start("n1", link.connectString());
    node.write(0, 4096);
    link.cut();
    SimCluster.until("its lease is over", () -> !node.host.isReady());

    var read = SimCluster.inBackground(() -> node.read(0, 4096));

    await().during(Duration.ofMillis(300)).until(() -> !read.isDone());
    link.heal();
    SimCluster.result(read);
  }
}
