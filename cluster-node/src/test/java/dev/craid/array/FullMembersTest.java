package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.JOURNAL;
import static dev.craid.sim.SimCluster.disk;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.NoSpaceException;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.testing.Slow;
import java.util.Collections;
import java.util.Map;
import java.util.function.Predicate;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Lack of space fails no member and leaves no wrong parity, and work resumes when there is space.
 */
@Slow
class FullMembersTest {
  @AutoClose SimCluster rig;

  @ParameterizedTest
  @ValueSource(strings = {"data", "bitmap", "flush", "superblock"})
  void oneFullCopyFailsTheRequestAndStays(String what) throws Exception {
    rig = new SimCluster();
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    Fault full =
        fill(
            op ->
                op.on(B)
                    && switch (what) {
                      case "data" -> op.isDataWrite();
                      case "bitmap" -> op.isBitmapWrite();
                      case "flush" -> op.kind() == DiskOp.OpKind.FLUSH;
                      default -> op.isSuperblockWrite();
                    });

    assertThatThrownBy(
            () -> {
              node.write(0, 4096);
              node.flush();
              node.admin(array -> array.members().setWriteMostly(A, true));
            })
        .hasMessageMatching("NO_SPACE|.*No space left.*");

    full.lift();
    node.write(8192, 4096);
    rig.verify();
    assertThat(node.members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
  }

  @Test
  void aSpareWithoutSpaceDelaysOnlyItsOwnRebuild() throws Exception {
    rig = new SimCluster();
    SimNode node =
        rig.running(1, SimCluster.spec("1", A, B, C).raidDevices(2).spareDevices(1).delaySeconds(1))
            .getFirst();
    Fault full = fill(op -> op.on(C) && op.isBitmapWrite());
    rig.rack.fail(op -> op.on(B) && op.isDataWrite());

    node.write(0, 4096);

    assertThat(node.members()).isEqualTo(Map.of(A, "IN_SYNC", B, "FAULTY", C, "SPARE"));
    full.lift();
    node.awaitEvent("SpareActive");
    rig.verify();
  }

  @Test
  void aParityArrayWhoseFlushLackedSpaceStartsAgainAsAfterACrash() throws Exception {
    rig = Striped.RAID5_PPL.rig();
    SimNode node = Striped.RAID5_PPL.running(rig);
    node.write(0, 4096);
    Fault full = fill(op -> op.on(disk(0)) && op.kind() == DiskOp.OpKind.FLUSH);

    assertThatThrownBy(node::flush).hasMessage("NO_SPACE");

    full.lift();
    SimCluster.until("it is back", () -> Collections.frequency(node.events(), "NewArray") == 2);
    Striped.verify(rig, node);
    assertThat(node.members().values()).containsOnly("IN_SYNC");
  }

  @Test
  void parityThatASweepsFlushLostForLackOfSpaceIsResynced() throws Exception {
    rig = Striped.RAID4.rig();
    SimNode node = Striped.RAID4.running(rig);
    node.write(0, 4096);
    rig.rack.damage(disk(3), rig.superblock(disk(3)).dataOffsetSectors() * 512);
    Fault full = fill(op -> op.on(disk(3)) && op.kind() == DiskOp.OpKind.FLUSH);

    node.engine().metadata().sweep(true);
    full.lift();
    node.engine().metadata().sweep(true);
    rig.stop(node);

    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void aTornRowStaysInItsLogUntilTheSuperblocksAskForAResync() throws Exception {
    rig = Striped.RAID5_PPL.rig();
    SimNode node = Striped.RAID5_PPL.running(rig);
    long row = rig.superblock(disk(3)).dataOffsetSectors() * 512;
    Fault full = fill(op -> op.on(disk(3)) && op.isDataWrite() && op.offset() == row);
    Fault mark = rig.rack.hold(op -> op.isSuperblockWrite() && full.hits() > 0);
    var torn = node.startWrite(0, 4096);
    mark.awaitHits(1);

    var sameLog = node.startWrite(4L * Striped.RAID5_PPL.stripeBytes(), 4096);
    node.readAll();

    assertThat(torn).isNotDone();
    assertThat(sameLog).isNotDone();
    mark.lift();
    assertThatThrownBy(() -> SimCluster.result(torn)).hasMessage("NO_SPACE");
    SimCluster.result(sameLog);
  }

  @Test
  void aRebuildOntoAFullMemberWaitsForSpace() throws Exception {
    rig = new SimCluster();
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    Fault full = fill(op -> op.on(C) && op.isDataWrite());

    node.admin(array -> array.members().add(C, false));
    full.awaitHits(1);

    full.lift();
    rig.verify();
    assertThat(node.members()).containsEntry(C, "IN_SYNC");
  }

  @ParameterizedTest
  @CsvSource({"RAID5_PPL,false", "RAID5_PPL,true", "RAID5_JOURNAL,true", "RAID6,true"})
  void aTornRowIsResyncedThoughItsLogMovesOn(Striped kind, boolean crash) throws Exception {
    rig = kind.rig();
    SimNode node = kind.running(rig);
    // Stripe 0 has its parity on the last member.
    long row = rig.superblock(disk(0)).dataOffsetSectors() * 512;
    Fault full =
        fill(op -> op.on(disk(kind.members - 1)) && op.isDataWrite() && op.offset() == row);

    assertThatThrownBy(() -> node.write(0, 4096)).hasMessage("NO_SPACE");

    node.write((long) kind.members * kind.stripeBytes(), 4096);
    node.flush();
    assertThat(node.events()).doesNotContain("Fail", "DeviceDisappeared");
    if (crash) {
      rig.kill(node);
    }
    full.lift();
    SimNode next = crash ? rig.start("n2") : node;
    Striped.verify(rig, next);
    assertThat(next.members().values()).doesNotContain("FAULTY");
  }

  @ParameterizedTest
  @ValueSource(strings = {"degraded", "journal", "cache"})
  void aWriteThatCannotBeGivenUpWaitsForSpace(String why) throws Exception {
    Striped kind =
        why.equals("degraded")
            ? Striped.RAID5_PPL
            : why.equals("journal") ? Striped.RAID5_JOURNAL : Striped.RAID5_WRITE_BACK;
    rig = kind.rig();
    SimNode node = kind.running(rig);
    if (why.equals("degraded")) {
      node.admin(array -> array.members().fail(disk(1)));
    }
    Fault full = fill(op -> op.on(why.equals("journal") ? JOURNAL : disk(0)) && op.isDataWrite());

    var flushed = node.startWrite(0, 4096).thenRunAsync(node::flush);
    full.awaitHits(2);

    assertThat(flushed).isNotDone();
    full.lift();
    SimCluster.result(flushed);
    rig.verify();
    assertThat(node.events()).doesNotContain("DeviceDisappeared");
    assertThat(node.members().values())
        .filteredOn("FAULTY"::equals)
        .hasSize(why.equals("degraded") ? 1 : 0);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID4"})
  void aFullLogOrBitmapFailsOnlyTheWrite(Striped kind) throws Exception {
    rig = kind.rig();
    SimNode node = kind.running(rig);
    Fault full = fill(op -> op.on(disk(kind.members - 1)) && op.isBitmapWrite());

    assertThatThrownBy(() -> node.write(0, 4096)).hasMessage("NO_SPACE");

    assertThat(rig.rack.takeLog()).noneMatch(DiskOp::isDataWrite);
    full.lift();
    node.write(0, 4096);
    Striped.verify(rig, node);
    assertThat(node.events()).doesNotContain("Fail", "DeviceDisappeared");
  }

  private Fault fill(Predicate<DiskOp> which) {
    return rig.rack.fail(which, new NoSpaceException("No space left on device"));
  }
}
