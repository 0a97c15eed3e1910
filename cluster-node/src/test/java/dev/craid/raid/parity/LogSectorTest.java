package dev.craid.raid.parity;

import static dev.craid.sim.SimCluster.JOURNAL;
import static dev.craid.sim.SimCluster.disk;
import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.md.PplArea;
import dev.craid.md.Superblock;
import dev.craid.proto.SyncAction;
import dev.craid.sim.BadSector;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.support.volume.Request;
import dev.craid.tools.offline.Exports;
import java.io.IOException;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Bad sectors in a log, and in the rows that its replay reads. */
final class LogSectorTest {
  private static final int PAGE = 4096;

  @AutoClose SimCluster rig;

  private SimNode run(Striped kind) throws IOException {
    rig = kind.rig();
    return kind.running(rig);
  }

  private BadSector spoilPpl(String disk, int page) throws IOException {
    return new BadSector(
        rig.rack, disk, PplArea.of(rig.superblock(disk)).offsetBytes() + (long) page * PAGE);
  }

  /** Counts from the tail, which is an empty block. One record follows: block, data, parity. */
  private BadSector spoilJournal(int page) throws IOException {
    Superblock own = rig.superblock(JOURNAL);
    return new BadSector(
        rig.rack,
        JOURNAL,
        (own.dataOffsetSectors() + own.recoveryOffsetSectors()) * 512 + (long) page * PAGE);
  }

  private BadSector spoilData(String disk) throws IOException {
    return new BadSector(rig.rack, disk, rig.superblock(disk).dataOffsetSectors() * 512);
  }

  private SimNode startWhole() throws IOException {
    SimNode next = rig.start("n2");
    Striped.verify(rig, next);
    assertThat(next.members()).doesNotContainValue("FAULTY");
    return next;
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void anUnreadablePplIsMadeUpForByAResync(int page) throws Exception {
    Striped kind = Striped.RAID5_PPL;
    SimNode node = run(kind);
    Striped.tear(rig, node, 0);
    BadSector sector = spoilPpl(disk(3), page);
    rig.ledger.check(Exports.read(rig.rack, kind.disks(), false, kind.sizeBytes()), false);
    rig.rack.hide(rig.nextId("n2"), disk(1), true);
    assertThatThrownBy(() -> rig.start("n2")).hasMessageContaining("dirty and degraded");
    startWhole();
    assertThat(sector.isMended()).isTrue();
  }

  @Test
  void theUnreadablePplOfACleanArrayIsOnlyRewritten() throws Exception {
    SimNode node = run(Striped.RAID5_PPL);
    node.admin(array -> array.members().fail(disk(1)));
    rig.stop(node);
    BadSector sector = spoilPpl(disk(3), 0);
    rig.start("n2").readAll();
    assertThat(sector.isMended()).isTrue();
  }

  @Test
  void aBadSectorInARowThatThePplNamesIsMendedAndFailsNoMember() throws Exception {
    SimNode node = run(Striped.RAID5_PPL);
    node.write(0, PAGE);
    rig.kill(node);
    BadSector sector = spoilData(disk(0));
    assertThat(startWhole().events()).doesNotContain("DegradedArray");
    assertThat(sector.isMended()).isTrue();
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aRowThatAMemberBeingBuiltCannotCatchUpOnIsRebuiltAgain(boolean force) throws Exception {
    SimNode node = run(Striped.RAID5_PPL);
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    node.admin(array -> array.members().rebuild(disk(1)));
    ArrayMetadata metadata = node.engine().metadata();
    metadata.update(
        roster -> roster.with(roster.beingBuilt().getFirst().withRecoveryOffset(CHUNK)));
    node.write(0, PAGE);
    rig.kill(node);
    Fault unreadable =
        rig.rack.fail(
            op -> op.on(disk(2)) && op.kind() == DiskOp.OpKind.READ && op.offset() == 2 << 20);
    rig.startDirtyDegraded = force;
    SimNode next = rig.start("n2");
    assertThat(rig.superblock(disk(1)).recoveryOffsetSectors()).isZero();
    unreadable.lift();
    next.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    Striped.verify(rig, next);
  }

  /** The tail, the record's block, its data, its parity, and the page behind the log. */
  @ParameterizedTest
  @ValueSource(ints = {0, 1, 2, 3, 4})
  void aJournalThatWritesThroughStartsWithAnyPageUnreadable(int page) throws Exception {
    Striped kind = Striped.RAID5_JOURNAL;
    SimNode node = run(kind);
    Striped.tear(rig, node, 0);
    spoilJournal(page);
    List<String> members = Stream.concat(kind.disks().stream(), Stream.of(JOURNAL)).toList();
    rig.ledger.check(Exports.read(rig.rack, members, false, kind.sizeBytes()), false);
    SimNode next = startWhole();
    next.write(0, PAGE);
    assertThat(next.members()).doesNotContainValue("FAULTY");
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void anAcknowledgedWriteThatOnlyTheJournalHadIsGivenUpOnlyByForce(int page) throws Exception {
    SimNode node = run(Striped.RAID5_WRITE_BACK);
    rig.rack.hold(op -> op.by(node.id) && op.isDataRead() && !op.on(JOURNAL));
    node.request(Request.Kind.WRITE, 0, new byte[PAGE]);
    rig.kill(node);
    spoilJournal(page);
    assertThatThrownBy(() -> rig.start("n2"))
        .hasMessageContainingAll("journal cannot be replayed", "--force");
    rig.startDirtyDegraded = true;
    startWhole();
  }
}
