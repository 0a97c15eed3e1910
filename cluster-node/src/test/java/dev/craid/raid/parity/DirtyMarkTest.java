package dev.craid.raid.parity;

import static dev.craid.sim.SimCluster.JOURNAL;
import static dev.craid.sim.SimCluster.disk;
import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.cluster.metadata.DirtyMarkWriter;
import dev.craid.md.Superblock;
import dev.craid.raid.member.DirtyMark;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import dev.craid.tools.offline.Exports;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** What {@code resync_offset} says while an array runs, and what the next owner makes of it. */
@Slow
final class DirtyMarkTest {
  private static final int PAGE = 4096;

  @AutoClose SimCluster rig;

  /** Starts a node whose resync takes seconds. */
  static SimNode startSlowly(SimCluster rig, String name) throws IOException {
    rig.syncMaxBytesPerSecond = 64 << 10;
    try {
      return rig.start(name);
    } finally {
      rig.syncMaxBytesPerSecond = 0;
    }
  }

  private long mark() throws IOException {
    return rig.superblock(disk(0)).resyncOffsetSectors();
  }

  private void hurry(Striped kind) {
    rig = kind.rig();
    rig.memberTimeout = Duration.ofHours(1);
    rig.clock = new SimClock(5);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_BARE"})
  void anIdleDegradedArrayOutlastsItsOwner(Striped kind) throws Exception {
    hurry(kind);
    ArraySpec spec = kind.spec(kind.disks());
    SimNode node = rig.running(1, kind == Striped.RAID4 ? spec.delaySeconds(2) : spec).getFirst();
    node.admin(array -> array.members().fail(disk(1)));
    node.write(CHUNK, PAGE);
    SimCluster.until("it is clean", () -> mark() == Superblock.MAX_SECTOR);
    rig.kill(node);

    SimNode next = rig.start("n2");
    next.readAll();
    rig.rack.takeLog();
    next.admin(array -> array.members().reAdd(disk(1)));
    next.awaitIdle();
    if (kind == Striped.RAID4) {
      assertThat(rig.rack.takeLog())
          .filteredOn(DiskOp::isDataWrite)
          .as("the rebuild by bitmap")
          .hasSize(2);
    }
    Striped.verify(rig, next);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_PPL"})
  void theMarkFollowsTheFlushAndComesBeforeTheNextWriteOnly(Striped kind) throws Exception {
    rig = kind.rig();
    SimNode node = kind.running(rig);
    node.admin(array -> array.members().fail(disk(1)));
    node.write(0, PAGE);
    rig.rack.takeLog();
    node.engine().metadata().dirtyMark().refresh(Duration.ZERO);
    assertThat(mark()).isEqualTo(Superblock.MAX_SECTOR);
    assertThat(rig.rack.takeLog().stream().takeWhile(op -> !op.isSuperblockWrite()))
        .filteredOn(op -> op.kind() == DiskOp.OpKind.FLUSH)
        .hasSize(kind.members - 1);

    long events = rig.superblock(disk(0)).events();
    Fault marking = rig.rack.hold(op -> op.on(disk(2)) && op.isSuperblockWrite());
    var write = node.startWrite(0, PAGE);
    marking.awaitHits(1);
    node.read(kind.stripeBytes(), kind.sizeBytes() - kind.stripeBytes());
    assertThat(rig.rack.takeLog()).noneMatch(DiskOp::isDataWrite);
    marking.lift();
    SimCluster.result(write);
    assertThat(mark()).isZero();
    assertThat(rig.superblock(disk(0)).events()).isEqualTo(events);

    rig.rack.takeLog();
    kind.scribble(node, 1);
    assertThat(rig.rack.takeLog()).noneMatch(DiskOp::isSuperblockWrite);
  }

  @Test
  void aWriteThatIsUnderWayKeepsTheArrayDirty() throws Exception {
    rig = Striped.RAID4.rig();
    SimNode node = Striped.RAID4.running(rig);
    node.write(0, PAGE);
    Fault flush = rig.rack.hold(op -> op.kind() == DiskOp.OpKind.FLUSH);
    DirtyMarkWriter writer = node.engine().metadata().dirtyMark();
    var refresh = SimCluster.inBackground(() -> writer.refresh(Duration.ZERO));
    flush.awaitHits(1);
    Fault parity = rig.rack.hold(op -> op.on(disk(3)) && op.isDataWrite());
    var write = node.startWrite(0, PAGE);
    parity.awaitHits(1);
    flush.lift();
    SimCluster.result(refresh);
    assertThat(mark()).isZero();
    parity.lift();
    SimCluster.result(write);
  }

  /** The second owner dies while it writes. Only a log lets the progress outlast that. */
  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_JOURNAL", "RAID5_BARE"})
  void aResyncWithoutABitmapKeepsItsProgress(Striped kind) throws Exception {
    rig = kind.rig();
    rig.create(kind.spec(kind.disks()));
    SimNode first = startSlowly(rig, "n1");
    SimCluster.until("it has got on", () -> mark() >= 2 * CHUNK / 512);
    rig.stop(first);
    long stopped = mark();
    assertThat(stopped).isGreaterThanOrEqualTo(2 * CHUNK / 512);

    rig.rack.takeLog();
    SimNode second = startSlowly(rig, "n2");
    second.awaitEvent("RebuildStarted");
    long start = rig.superblock(disk(0)).dataOffsetSectors() * 512;
    assertThat(rig.rack.takeLog())
        .noneMatch(op -> !op.on(JOURNAL) && op.offset() == start + CHUNK && op.length() > PAGE);
    Striped.tear(rig, second, 0);
    assertThat(mark() >= stopped).isEqualTo(kind != Striped.RAID5_BARE);
    Striped.verify(rig, rig.start("n3"));
  }

  @Test
  void soDoesAMirrors() throws Exception {
    rig = SimCluster.ofParity(2);
    rig.create(
        new ArraySpec(SimCluster.ARRAY, "1", List.of(disk(0), disk(1)))
            .bitmap(ArraySpec.Bitmap.NONE)
            .force(true));
    SimNode first = startSlowly(rig, "n1");
    SimCluster.until("it has got on", () -> mark() > DirtyMark.FIRST_PAGE_SECTORS);
    rig.kill(first);
    rig.rack.takeLog();
    rig.start("n2").awaitIdle();
    assertThat(rig.rack.takeLog())
        .filteredOn(DiskOp::isDataRead)
        .isNotEmpty()
        .noneMatch(op -> op.covers(0));
    rig.verify();
  }

  /** Linux leaves this when it is stopped before the resync's first checkpoint. */
  @Test
  void aMarkOfZeroWithEmptyLogsIsAnArrayThatWasNeverSynced() throws Exception {
    Striped kind = Striped.RAID5_PPL;
    rig = kind.rig();
    rig.create(kind.spec(kind.disks()));
    for (String member : kind.disks()) {
      rig.changeSuperblock(member, own -> own.resyncOffsetSectors(0));
    }
    for (int tries = 0; tries < 2; tries++) {
      rig.rack.hide(rig.nextId("n1"), disk(1), true);
      assertThatThrownBy(() -> rig.start("n1")).hasMessageContaining("dirty and degraded");
    }
    assertThatThrownBy(() -> Exports.read(rig.rack, kind.disks().subList(1, 4), false, CHUNK))
        .hasMessageContaining("dirty and degraded");

    SimNode node = startSlowly(rig, "n1");
    node.write(0, PAGE);
    assertThat(mark()).as("what tells any next owner that the log is not enough").isPositive();
    rig.kill(node);
    Striped.verify(rig, rig.start("n2"));
  }
}
