package dev.craid.array.sync;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.D;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener;
import dev.craid.md.BadBlockList;
import dev.craid.md.BadBlockPage;
import dev.craid.md.Feature;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.proto.Range;
import dev.craid.proto.SyncAction;
import dev.craid.sim.BadSector;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.sim.Trace;
import dev.craid.testing.Slow;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Bad sectors on mirrors, and the life of the members' lists. */
@Slow
class BadBlockTest {
  private static final int SECTOR = 512;
  private static final int AT = 200 * SECTOR;

  @AutoClose private final SimCluster rig = new SimCluster();

  @Test
  void eachCopyHasABadSectorElsewhereAndNothingIsLost() throws Exception {
    SimNode node = rig.running(2, SimCluster.spec("1", A, B)).getFirst();
    List<BadSector> met = List.of(spoil(A, AT), spoil(B, AT + SECTOR));
    node.read(0, 256 << 10);
    SimCluster.until("both are rewritten", () -> met.stream().allMatch(BadSector::isMended));

    List<BadSector> unmet = List.of(spoil(A, SIZE - 8192), spoil(B, SIZE - SECTOR));
    assertThat(Striped.scrub(node, SyncAction.SYNC_ACTION_REPAIR).getMismatchSectors()).isZero();
    assertThat(unmet).allMatch(BadSector::isMended);

    spoil(A, AT);
    spoil(B, 2 * AT);
    node.admin(array -> array.members().replace(A, C, true));
    rig.verify();
    assertThat(node.members()).containsEntry(C, "IN_SYNC");
    assertThat(node.events()).doesNotContain("DataLost");
  }

  @Test
  void whileCopiesMayDifferABadSectorChangesTheSourceOfNoOther() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    SimNode node = nodes.getFirst();
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    nodes.getLast().write(0, 4096);
    rig.kill(nodes.getLast());
    node.awaitEvent("Takeover");
    rig.rack.damage(B, SimDisks.DATA_OFFSET + 2 * SECTOR);
    spoil(A, SECTOR);

    node.read(0, 4096);

    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    rig.verify();
  }

  @Test
  void aRebuildListsWhatItCannotCopyAndAWriteThroughAnyNodeMendsIt() throws Exception {
    List<SimNode> nodes = withOneSectorLost(2);

    for (SimNode node : nodes) {
      assertLost(node, AT);
      assertThat(node.events()).containsOnlyOnce("RebuildStarted", "DataLost");
      assertThat(node.meters.get("craid.array.lost.bytes").gauge().value()).isEqualTo(SECTOR);
    }
    nodes.getFirst().admin(array -> array.members().fail(A));
    assertLost(nodes.getLast(), AT);

    nodes.getLast().write(AT, SECTOR);

    nodes.getFirst().read(AT, SECTOR);
    assertThat(rig.superblock(C).has(Feature.BAD_BLOCKS)).isFalse();
    // It comes back with the entry that it had when it went.
    assertThat(rig.superblock(A).has(Feature.BAD_BLOCKS)).isTrue();
    nodes.getFirst().admin(array -> array.members().reAdd(A));
    rig.verify();
    assertThat(rig.superblock(A).has(Feature.BAD_BLOCKS)).isFalse();
  }

  @Test
  void aListedHoleIsNotSkippedAndAMovedBitmapKeepsClearOfTheList() throws Exception {
    rig.rack.makeSparse();
    SimNode node = withOneSectorLost(1).getFirst();
    for (String disk : List.of(A, C, D)) {
      byte[] bytes = rig.rack.bytes(disk);
      Arrays.fill(bytes, SimDisks.DATA_OFFSET, SimDisks.DATA_OFFSET + 2 * AT, (byte) 0);
      rig.rack.put(disk, bytes);
    }
    for (var kind : List.of(BitmapKind.BITMAP_KIND_INTERNAL, BitmapKind.BITMAP_KIND_CLUSTERED)) {
      var request = GrowRequest.newBuilder().setBitmap(Bitmap.newBuilder().setKind(kind)).build();
      node.admin(array -> array.grow().apply(request));
    }

    node.admin(array -> array.members().replace(A, D, true));
    node.awaitIdle();
    node.admin(array -> array.members().fail(C));
    rig.stop(node);

    SimNode next = rig.start("n2");
    assertThat(next.status().getLostRangesList()).containsExactly(range(AT));
  }

  @Test
  void aSectorThatARewriteDoesNotMendIsListedAndItsMemberStays() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    Fault stuck = rig.rack.fail(op -> op.on(A) && op.isDataRead() && op.covers(AT));

    node.read(AT, 4096);

    SimCluster.until("it is listed", () -> node.status().getMembers(0).getBadSectors() == 1);
    int hits = stuck.hits();
    rig.verify();
    assertThat(stuck.hits()).isEqualTo(hits);
    assertThat(node.members()).containsEntry(A, "IN_SYNC");
    assertThat(node.status().getLostBytes()).isZero();
    assertThatThrownBy(() -> node.admin(array -> array.members().rebuild(B)))
        .hasMessageContaining("only source of bytes " + AT);
    stuck.lift();
    Striped.scrub(node, SyncAction.SYNC_ACTION_REPAIR);
    assertThat(node.status().getMembers(0).getBadSectors()).isZero();
  }

  @Test
  void aRebuildListsNothingThatAWriteBeforeItsWindowHasMended() throws Exception {
    SimNode node = withOneSectorLost(1).getFirst();
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    node.admin(array -> array.members().replace(A, D, true));
    Fault unlisting = rig.rack.hold(op -> op.on(C) && op.kind() == DiskOp.OpKind.FLUSH);
    var write = node.startWrite(AT, SECTOR);
    unlisting.awaitHits(1);
    Fault copying = rig.rack.hold(op -> op.on(D) && op.isDataWrite() && op.covers(AT + SECTOR));
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_IDLE));
    copying.awaitHits(1);

    unlisting.lift();
    SimCluster.result(write);
    copying.lift();

    rig.verify();
    assertThat(node.status().getMembersList()).allMatch(member -> member.getBadSectors() == 0);
  }

  @Test
  void besideAReleasedNodeARebuildWaitsAndNamesIt() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    spoil(A, AT);

    try (var _ = rig.joinAsReleased("old")) {
      node.admin(array -> array.members().add(C, false));
      assertThat(awaitStall(node)).contains("node old ", "bytes %d to".formatted(AT));
      node.write(0, 4096);
      assertThat(rig.superblock(A).has(Feature.BAD_BLOCKS)).isFalse();
      assertThat(rig.superblock(C).has(Feature.BAD_BLOCKS)).isFalse();
      assertThat(node.meters.get("craid.sync.stalled").gauge().value()).isEqualTo(1);
    }

    node.awaitIdle();
    assertLost(node, AT);
    assertThat(node.events()).containsOnlyOnce("RebuildStarted", "SyncStalled");
  }

  @Test
  void besideAReleasedNodeAScrubAndAResyncGoPastWhatTheyCannotList() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    SimNode node = nodes.getFirst();
    nodes.getLast().write(0, SIZE);
    spoil(A, AT);
    spoil(B, AT);

    try (var _ = rig.joinAsReleased("old")) {
      assertThat(Striped.scrub(node, SyncAction.SYNC_ACTION_REPAIR).getUnlistedList())
          .containsExactly(range(AT));

      rig.rack.damage(B, SimDisks.DATA_OFFSET + SIZE - 1);
      rig.kill(nodes.getLast());
      assertThat(awaitStall(node)).contains("node old ");
      assertThat(rig.rack.bytes(B)[SimDisks.DATA_OFFSET + SIZE - 1])
          .isEqualTo(rig.rack.bytes(A)[SimDisks.DATA_OFFSET + SIZE - 1]);

      node.write(AT, SECTOR);
      rig.verify();
    }
  }

  @Test
  void aFullListStopsARebuildUntilLostRangesAreWritten() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    // The first entry has three sectors, and the others one.
    var runs = new ArrayList<BadBlockList.Run>();
    for (long entry = 0, first = SimDisks.DATA_OFFSET / SECTOR; entry < 512; entry++) {
      long end = first + 3 + 2 * entry;
      runs.add(new BadBlockList.Run(end - (entry == 0 ? 3 : 1), end));
    }
    rig.stop(node);
    putList(A, BadBlockList.of(runs));
    SimNode next = rig.start("n2");
    spoil(A, SIZE - SECTOR);

    next.admin(array -> array.members().add(C, false));

    assertThat(awaitStall(next)).contains("is full");
    assertThatThrownBy(() -> next.write(SECTOR, SECTOR)).hasMessage("IO_ERROR");
    next.write(0, 3 * SECTOR);
    next.awaitIdle();
    assertThat(next.status().getMembersList().stream().filter(member -> member.hasRole()))
        .hasSize(2)
        .allMatch(member -> member.getBadBlockEntries() == 512);
    next.write(0, SIZE);
    rig.verify();
  }

  @Test
  void aListThatCannotBeReadIsWrittenAgainFromMemory() throws Exception {
    List<SimNode> nodes = withOneSectorLost(2);
    int before = rig.superblock(C).bblogOffsetSectors();
    spoilList(C);

    nodes.getFirst().admin(array -> array.members().setWriteMostly(A, true));

    assertThat(rig.superblock(C).bblogOffsetSectors()).isNotEqualTo(before);
    assertThat(nodes.getLast().events()).containsOnlyOnce("RebuildStarted");
    nodes.getFirst().admin(array -> array.members().fail(A));
    assertLost(nodes.getLast(), AT);
  }

  @Test
  void aMemberWhoseListNobodyKnowsIsRebuiltOrElseTakesForce() throws Exception {
    rig.stop(withOneSectorLost(1).getFirst());
    spoilList(C);

    SimNode node = rig.start("n2");
    node.awaitIdle();
    assertThat(node.members()).containsEntry(C, "IN_SYNC");
    node.admin(array -> array.members().fail(A));
    assertLost(node, AT);
    rig.stop(node);

    spoilList(C);
    assertThatThrownBy(() -> rig.start("n3")).hasMessageContaining("bad-block list of " + C);
    rig.startDirtyDegraded = true;
    rig.start("n3").read(0, AT);
  }

  @Test
  void writesThatWaitToBeUnlistedHoldUpNoWindow() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    List<Integer> lost =
        IntStream.range(0, 6).mapToObj(index -> index * 320 * SECTOR + AT).toList();
    for (int at : lost) {
      spoil(A, at);
      spoil(B, at);
    }
    Striped.scrub(nodes.getFirst(), SyncAction.SYNC_ACTION_CHECK);
    assertThat(nodes.getLast().status().getLostRangesCount()).isEqualTo(lost.size());

    var writes = new ArrayList<CompletableFuture<?>>();
    lost.forEach(at -> writes.add(nodes.get(writes.size() % 2).startWrite(at, SECTOR)));
    Striped.scrub(nodes.getFirst(), SyncAction.SYNC_ACTION_REPAIR);

    writes.forEach(SimCluster::result);
    rig.verify();
  }

  @Test
  void aPowerCutWhileRoomIsClaimedAndEntriesChangeLeavesNoWrongData() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().fail(B));
    List<Integer> lost = List.of(AT, 2 * AT);
    for (int at : lost) {
      rig.rack.damage(A, SimDisks.DATA_OFFSET + at);
      spoil(A, at);
    }
    byte[] spoiled = rig.rack.bytes(A);
    Trace trace = rig.rack.record(rig.ledger);
    node.admin(array -> array.members().add(C, false));
    node.awaitIdle();
    lost.forEach(at -> node.writeFua(at, SECTOR));
    rig.rack.stopRecording();

    // Every cut takes a start of the array, so the default run takes a few.
    int step = Boolean.getBoolean("craid.long") ? 1 : 7;
    for (int index = (trace.cuts() - 1) % step; index < trace.cuts(); index += step) {
      Trace.Cut cut = trace.cut(index, 1);
      try (var after = new SimCluster(cut)) {
        for (int at : lost) {
          int start = SimDisks.DATA_OFFSET + at;
          if (Arrays.equals(
              after.rack.bytes(A), start, start + SECTOR, spoiled, start, start + SECTOR)) {
            new BadSector(after.rack, A, start);
          }
        }
        SimNode next = after.start("n9");
        next.awaitIdle();
        if ("IN_SYNC".equals(next.members().get(C))) {
          next.admin(array -> array.members().fail(A));
        }
        for (int at : lost) {
          try {
            next.read(at, SECTOR);
          } catch (SimNode.Failed e) {
            assertThat(index)
                .as("a write that was acknowledged is lost")
                .isLessThan(trace.cuts() - 1);
            next.write(at, SECTOR);
          }
        }
        after.verify();
      } catch (AssertionError | IOException | SimNode.Failed e) {
        throw new AssertionError(cut.when() + ": " + e.getMessage(), e);
      }
    }
  }

  /** A's sector is bad, B has failed, and C has been rebuilt from A. */
  private List<SimNode> withOneSectorLost(int count) throws IOException {
    List<SimNode> nodes = rig.running(count, SimCluster.spec("1", A, B));
    nodes.getFirst().admin(array -> array.members().fail(B));
    spoil(A, AT);
    nodes.getFirst().admin(array -> array.members().add(C, false));
    nodes.forEach(SimNode::awaitIdle);
    assertThat(nodes.getLast().members()).containsEntry(C, "IN_SYNC");
    return nodes;
  }

  private BadSector spoil(String disk, int arrayOffset) {
    return new BadSector(rig.rack, disk, SimDisks.DATA_OFFSET + arrayOffset);
  }

  private void spoilList(String disk) throws IOException {
    new BadSector(
        rig.rack, disk, Superblock.OFFSET_BYTES + rig.superblock(disk).bblogOffsetSectors() * 512L);
  }

  private void putList(String address, BadBlockList list) throws IOException {
    try (BlockDevice disk = rig.rack.opener("test").open(address, DiskOpener.Access.READ_WRITE)) {
      Superblock own = rig.superblock(address);
      BadBlockPage page = BadBlockPage.placesFor(list, own, 0).getFirst();
      page.write(rig.io(), disk);
      new MemberMetadata(rig.io()).writeSuperblock(disk, own.toBuilder().badBlocks(page).build());
    }
  }

  private static String awaitStall(SimNode node) {
    var reason = new AtomicReference<>("");
    SimCluster.until(
        "a sync says why it cannot go on",
        () -> {
          node.status().getSyncsList().stream()
              .limit(1)
              .forEach(sync -> reason.set(sync.getStallReason()));
          return !reason.get().isEmpty();
        });
    return reason.get();
  }

  private static void assertLost(SimNode node, int at) {
    assertThat(node.status().getLostRangesList()).containsExactly(range(at));
    assertThatThrownBy(() -> node.read(at, SECTOR)).hasMessage("IO_ERROR");
    node.read(0, at);
    node.read(at + SECTOR, SIZE - at - SECTOR);
  }

  private static Range range(int at) {
    return Range.newBuilder().setOffsetBytes(at).setLengthBytes(SECTOR).build();
  }
}
