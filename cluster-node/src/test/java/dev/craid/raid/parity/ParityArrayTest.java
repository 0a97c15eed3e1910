package dev.craid.raid.parity;

import static dev.craid.proto.SyncAction.SYNC_ACTION_CHECK;
import static dev.craid.proto.SyncAction.SYNC_ACTION_REPAIR;
import static dev.craid.sim.SimCluster.disk;
import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.support.volume.Request;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Parity arrays on their owner, through every member flow. */
@Slow
final class ParityArrayTest {
  @AutoClose SimCluster rig;

  private SimNode run(Striped kind) throws IOException {
    rig = kind.rig();
    return kind.running(rig);
  }

  @ParameterizedTest
  @EnumSource
  void writesSurviveFailedMembersAndTheirRebuildUnderLoad(Striped kind) throws Exception {
    SimNode node = run(kind);
    kind.scribble(node, 1);
    Striped.verify(rig, node);

    List<String> failing = kind.disks().subList(1, 1 + kind.parityDisks());
    for (String member : failing) {
      Fault fault = rig.rack.fail(op -> op.on(member) && op.isDataWrite());
      kind.scribble(node, member.hashCode());
      node.flush();
      assertThat(node.members()).containsEntry(member, "FAULTY");
      node.readAll();
      fault.lift();
    }
    assertThatThrownBy(() -> node.admin(array -> array.members().fail(disk(0))))
        .hasMessageContaining("last");

    for (String member : failing) {
      node.admin(array -> array.members().reAdd(member));
      kind.scribble(node, 3);
    }
    node.awaitIdle();
    node.admin(array -> array.members().replace(disk(0), disk(kind.members), true));
    kind.scribble(node, 4);
    Striped.verify(rig, node);
    assertThat(node.members()).containsEntry(disk(0), "FAULTY");
  }

  @Test
  void eachWriteReadsAsLittleAsItCan() throws Exception {
    SimNode node = run(Striped.RAID6);
    // A whole stripe reads nothing, and three of four chunks read the fourth.
    assertThat(readsFor(node, 0, 4 * CHUNK)).isZero();
    assertThat(readsFor(node, 0, 3 * CHUNK)).isOne();

    rig.close();
    rig = SimCluster.ofParity(7);
    List<String> disks = IntStream.range(0, 7).mapToObj(SimCluster::disk).toList();
    // One of six chunks reads itself and the parity.
    assertThat(readsFor(rig.running(1, Striped.RAID4.spec(disks)).getFirst(), 512, 512))
        .isEqualTo(2);
  }

  private long readsFor(SimNode node, long offset, int length) {
    rig.rack.takeLog();
    node.write(offset, length);
    return rig.rack.takeLog().stream().filter(DiskOp::isDataRead).count();
  }

  @Test
  void repairOnRaid6MendsTheBlockThatIsWrong() throws Exception {
    SimNode node = run(Striped.RAID6);
    for (int member = 0; member < Striped.RAID6.members; member++) {
      rig.rack.damage(
          disk(member), SimDisks.DATA_OFFSET + member * 4096L + 7 + (member > 3 ? 6 * CHUNK : 0));
    }
    assertThat(Striped.scrub(node, SYNC_ACTION_CHECK).getMismatchSectors()).isEqualTo(6 * 8);

    Striped.scrub(node, SYNC_ACTION_REPAIR);

    Striped.verify(rig, node);
  }

  @Test
  void repairOnRaid4RewritesTheParity() throws Exception {
    SimNode node = run(Striped.RAID4);
    rig.rack.damage(disk(3), SimDisks.DATA_OFFSET + 5000);
    assertThat(Striped.scrub(node, SYNC_ACTION_REPAIR).getMismatchSectors()).isEqualTo(8);
    Striped.verify(rig, node);
  }

  @Test
  void aReadErrorIsServedFromParityAndRewritten() throws Exception {
    SimNode node = run(Striped.RAID4);
    var rewritten = new AtomicBoolean();
    rig.rack.fail(
        op -> {
          rewritten.compareAndSet(false, op.on(disk(0)) && op.isDataWrite());
          return op.on(disk(0)) && op.isDataRead() && !rewritten.get();
        });
    node.read(0, 4096);
    node.awaitEvent("ReadErrorCorrected");
    assertThat(node.members()).containsEntry(disk(0), "IN_SYNC");
  }

  @Test
  void aRaid6ThatIsMadeWithAMemberMissingBuildsItsOtherParity() throws Exception {
    rig = Striped.RAID6.rig();
    SimNode node =
        rig.running(1, Striped.RAID6.spec(List.of(disk(0), "missing", disk(2), disk(3))))
            .getFirst();
    node.admin(array -> array.members().fail(disk(3)));
    node.readAll();
  }

  @Test
  void aRaid6ResyncMendsABadBlockOnWhichBothParitiesAgree() throws Exception {
    SimNode node = run(Striped.RAID6);
    node.write(0, 4096);
    rig.kill(node);
    rig.rack.fail(op -> op.on(disk(2)) && op.isDataRead() && op.covers(0));

    SimNode next = rig.start("n2");

    next.awaitIdle();
    next.readAll();
  }

  @Test
  void aBitmapIsRemovedAndAddedAgain() throws Exception {
    SimNode node = run(Striped.RAID4);
    for (BitmapKind kind : List.of(BitmapKind.BITMAP_KIND_NONE, BitmapKind.BITMAP_KIND_INTERNAL)) {
      var request =
          GrowRequest.newBuilder()
              .setBitmap(Bitmap.newBuilder().setKind(kind).setChunkBytes(CHUNK))
              .build();
      var load = SimCluster.inBackground(() -> Striped.RAID4.scribble(node, kind.getNumber()));
      node.admin(array -> array.grow().apply(request));
      SimCluster.result(load);
    }
    node.write(0, 4096);
    rig.kill(node);
    rig.rack.damage(disk(3), SimDisks.DATA_OFFSET);

    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void statusSaysWhyAMemberThatCannotBeSparedFails() throws Exception {
    SimNode node = run(Striped.RAID4);
    node.admin(array -> array.members().fail(disk(1)));
    Fault fault = rig.rack.fail(op -> op.on(disk(0)));
    assertThatThrownBy(() -> node.read(0, 4096)).hasMessage("IO_ERROR");
    assertThat(node.status().getMembers(0).getProblem()).contains("Input/output error");

    fault.lift();
    node.read(0, 4096);
    assertThat(node.status().getMembers(0).getProblem()).isEmpty();
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_JOURNAL"})
  void aWriteThatFailsOnADegradedArrayChangesNoOtherBlock(Striped kind) throws Exception {
    SimNode node = run(kind);
    node.admin(array -> array.members().fail(disk(1)));
    var once = new AtomicBoolean(true);
    rig.rack.fail(op -> op.on(disk(0)) && op.isDataWrite() && once.getAndSet(false));

    assertThatThrownBy(() -> node.write(0, 4096)).hasMessage("IO_ERROR");

    node.readAll();
    assertThat(node.events()).contains("DeviceDisappeared");
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void discardIsOfferedOnlyIfSafeAndZeroesEitherWay(boolean safe) throws Exception {
    rig = Striped.RAID6.rig();
    rig.discardsAreSafe = safe;
    SimNode node = Striped.RAID6.running(rig);
    byte[] expected = node.readAll();
    Arrays.fill(expected, 512, 512 + 9 * CHUNK, (byte) 0);

    node.request(Request.Kind.DISCARD, 512, new byte[9 * CHUNK]);

    assertThat(node.volume().discards()).isEqualTo(safe);
    assertThat(node.request(Request.Kind.READ, 0, new byte[expected.length])).isEqualTo(expected);
    assertThat(Striped.scrub(node, SYNC_ACTION_CHECK).getMismatchSectors()).isZero();
  }

  @Test
  void allNodesWriteARaid0AndItOutlastsOne() throws Exception {
    rig = SimCluster.ofParity(3);
    List<SimNode> nodes =
        rig.running(
            2,
            new ArraySpec(SimCluster.ARRAY, "0", List.of(disk(0), disk(1), disk(2)))
                .sizeBytes(1L << 20)
                .chunkBytes((long) CHUNK)
                .force(true));
    nodes.get(0).write(512, 5 * CHUNK);
    nodes.get(1).write(7 * CHUNK, 5 * CHUNK);
    assertThat(rig.rack.takeLog().stream().filter(DiskOp::isDataWrite).map(DiskOp::node).distinct())
        .hasSize(2);

    rig.kill(nodes.get(0));

    rig.verify();
    assertThat(nodes.get(1).status().getOwner()).isEmpty();
  }
}
