package dev.craid.array.admin;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.D;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.md.BitmapSlot;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** add, re-add, remove and replace, and what they refuse. */
@Slow
public class MemberRequestsTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  void anAddThatOneNodeCannotFollowFailsEverywhereAndChangesNothing() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));
    rack.hide(nodes.get(2).id, C, true);
    Map<String, byte[]> before = Map.of(A, rack.bytes(A), C, rack.bytes(C));

    assertRefused(
        nodes.get(0),
        array -> array.members().add(C, false),
        Refusal.Code.ABORTED,
        "n3 cannot use /sim/c");

    before.forEach(
        (disk, bytes) -> assertThat(Arrays.mismatch(bytes, rack.bytes(disk))).isEqualTo(-1));
    nodes.forEach(node -> assertThat(node.members()).containsOnlyKeys(A, B));
    rack.hide(nodes.get(2).id, C, false);
    rack.hide(nodes.get(1).id, C, true);
    assertRefused(
        nodes.get(2),
        array -> array.members().add(C, false),
        Refusal.Code.ABORTED,
        "n2 cannot use");
    rack.hide(nodes.get(1).id, C, false);
    nodes.get(1).admin(array -> array.members().add(C, false));
    nodes.forEach(node -> assertThat(node.members()).containsEntry(C, "SPARE"));
  }

  @Test
  void anAddThatStallsOnOneNodeFailsAndTheNextCommandWorks() throws Exception {
    rig.memberTimeout = Duration.ofSeconds(5);
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.hold(op -> op.by(nodes.get(1).id) && op.on(C));

    assertRefused(
        nodes.get(0),
        array -> array.members().add(C, false),
        Refusal.Code.ABORTED,
        "n2 cannot use");

    nodes.get(1).admin(array -> array.members().fail(B));
    rig.verify();
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 3, 4})
  void aDiskOfNoiseIsNeverInSyncUnlessCopiedWhereverTheAdderDies(int superblockWrites)
      throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    SimNode adder = nodes.get(0);
    adder.admin(array -> array.members().fail(B));
    var seen = new AtomicInteger();
    Fault stuck =
        rack.hold(
            op ->
                op.by(adder.id)
                    && op.isSuperblockWrite()
                    && seen.incrementAndGet() >= superblockWrites);
    var _ = SimCluster.inBackground(() -> adder.admin(array -> array.members().add(C, false)));
    stuck.awaitHits(1);

    rig.kill(adder);

    SimNode survivor = nodes.get(1);
    rig.verify();
    if (!survivor.members().containsKey(C)) {
      survivor.admin(array -> array.members().add(C, false));
    }
    survivor.awaitIdle();
    survivor.admin(array -> array.members().fail(A));
    rig.verify();
  }

  @Test
  void aWriteBegunWhileDegradedReachesTheReAddedMember() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    nodes.get(0).admin(array -> array.members().fail(B));
    Fault slow = rack.hold(op -> op.by(nodes.get(1).id) && op.isDataWrite());
    var write = nodes.get(1).startWrite(0, 4096);
    slow.awaitHits(1);
    var reAdd =
        SimCluster.inBackground(() -> nodes.get(0).admin(array -> array.members().reAdd(B)));
    nodes.get(1).awaitEvent("MemberAdded");
    nodes.get(0).readAll();
    assertThat(reAdd).isNotDone();

    slow.lift();

    SimCluster.result(write);
    SimCluster.result(reAdd);
    nodes.get(0).awaitIdle();
    nodes.get(0).admin(array -> array.members().fail(A));
    rig.verify();
  }

  @Test
  void aMemberWhoseBitsWereClearedGetsACompleteCopy() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B, C).spareDevices(1)).getFirst();
    node.admin(array -> array.members().fail(B));
    node.write(CHUNK, 4096);
    node.awaitIdle();
    rig.stop(node);
    SimNode next = rig.start("n2");
    next.admin(array -> array.members().fail(C));

    next.admin(array -> array.members().reAdd(B));

    rig.verify();
    assertThat(next.members()).containsEntry(B, "IN_SYNC");
  }

  @Test
  void aMemberIsRecognisedByItsUuidAtAnotherAddress() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    nodes.get(0).admin(array -> array.members().fail(B));
    nodes.get(1).write(0, 4096);
    rack.put(D, rack.bytes(B));
    rack.putNoise(B, SIZE);
    assertRefused(
        nodes.get(0),
        array -> array.members().reAdd(B),
        Refusal.Code.FAILED_PRECONDITION,
        "never a member");
    rack.takeLog();

    nodes.get(0).admin(array -> array.members().reAdd(D));

    nodes.get(0).awaitIdle();
    assertThat(rack.takeLog())
        .filteredOn(DiskOp::isDataWrite)
        .singleElement()
        .matches(op -> op.length() == CHUNK);
    assertThat(nodes.get(1).members()).isEqualTo(Map.of(A, "IN_SYNC", D, "IN_SYNC"));
    rig.verify();
  }

  @Test
  void replaceNeverLowersRedundancyAndEveryNewMemberHasEverySlot() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    nodes.get(1).write(2 * CHUNK, 4096);

    nodes.get(0).admin(array -> array.members().replace(A, C, false));
    nodes.get(1).admin(array -> array.members().replace(B, D, false));

    rig.verify();
    assertThat(nodes.get(0).members())
        .isEqualTo(Map.of(A, "FAULTY", B, "FAULTY", C, "IN_SYNC", D, "IN_SYNC"));
    assertThat(nodes.get(0).events()).doesNotContain("DegradedArray");
    for (String disk : List.of(C, D)) {
      List<BitmapSlot> slots = new ArrayList<>();
      for (int slot = 0; slot < 4; slot++) {
        slots.add(
            BitmapSlot.parse(
                Arrays.copyOfRange(rack.bytes(disk), 8192 + slot * 4096, 12288 + slot * 4096)));
      }
      assertThat(slots.stream().map(slot -> slot.bits().toString()))
          .containsExactly("{}", "{2}", "{}", "{}");
    }
  }

  @Test
  void aReplacementCarriesOnAsARebuildWhenTheOldMemberFails() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_FROZEN));
    node.admin(array -> array.members().replace(A, C, false));

    node.admin(array -> array.members().fail(A));

    assertThat(node.members()).containsEntry(C, "REBUILDING");
    node.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_RECOVER));
    rig.verify();
    assertThat(node.members()).containsEntry(C, "IN_SYNC");
  }

  @Test
  void removedMembersStayRemovedForJoinersAndAfterARestart() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B, C, D).spareDevices(1));
    nodes.get(0).admin(array -> array.members().remove(D));
    nodes.get(1).admin(array -> array.members().fail(C));
    nodes.get(0).admin(array -> array.members().remove(C));

    SimNode joiner = rig.start("n3");

    rig.verify();
    assertThat(joiner.members()).containsOnlyKeys(A, B);
    Stream.concat(nodes.stream(), Stream.of(joiner)).forEach(rig::stop);
    assertThat(rig.start("n1").members()).containsOnlyKeys(A, B);
  }

  @Test
  void requestsThatWouldLoseDataOrMakeNoSenseAreRefusedWithTheReason() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    rig.create(new ArraySpec("other", "1", List.of(C, "missing")));
    rack.putNoise(D, SIZE / 2);
    Refusal.Code state = Refusal.Code.FAILED_PRECONDITION;

    assertRefused(node, array -> array.members().remove(A), state, "active member");
    assertRefused(node, array -> array.members().add(A, true), state, "already");
    assertRefused(node, array -> array.members().add(C, false), state, "--force");
    assertRefused(node, array -> array.members().add(D, true), state, "too small");
    assertRefused(
        node,
        array -> array.members().add("/sim/../etc/passwd", true),
        Refusal.Code.PERMISSION_DENIED,
        "device list");
    assertRefused(node, array -> array.members().fail(C), Refusal.Code.NOT_FOUND, "not a member");
    assertRefused(node, array -> array.members().replace(A, "", false), state, "no spare");
    node.admin(array -> array.members().fail(B));
    assertRefused(node, array -> array.members().rebuild(A), state, "last in-sync copy");
    assertRefused(
        node, array -> array.syncs().setAction(SyncAction.SYNC_ACTION_REPAIR), state, "degraded");
    node.admin(array -> array.members().add(C, true));
    rig.verify();
  }

  @Test
  void rebuildOfOneMemberOverwritesItAndWriteMostlyKeepsReadsOffIt() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.damage(A, SimDisks.DATA_OFFSET + 5);

    nodes.get(0).admin(array -> array.members().rebuild(A));
    nodes.get(0).admin(array -> array.members().setWriteMostly(A, true));

    nodes.get(1).awaitIdle();
    rack.takeLog();
    rig.verify();
    assertThat(rack.takeLog()).filteredOn(DiskOp::isDataRead).isNotEmpty().allMatch(op -> op.on(B));
    assertThat(rig.superblock(A).writeMostly()).isTrue();
  }

  @Test
  void ofTwoNodesThatEachFailAnotherCopyExactlyOneSucceeds() throws Exception {
    List<SimNode> nodes = rig.running(3, SimCluster.spec("1", A, B));

    var first = SimCluster.inBackground(() -> nodes.get(0).admin(array -> array.members().fail(A)));
    var second =
        SimCluster.inBackground(() -> nodes.get(1).admin(array -> array.members().fail(B)));

    SimCluster.until("both have ended", () -> first.isDone() && second.isDone());
    assertThat(first.isCompletedExceptionally()).isNotEqualTo(second.isCompletedExceptionally());
    assertThat(nodes.get(2).members().values()).containsExactlyInAnyOrder("IN_SYNC", "FAULTY");
    rig.verify();
  }

  /** Commands from all nodes, a joiner that comes and goes, writes and a slow sync, all at once. */
  @Test
  void aStormOfCommandsEndsInOneOrderOnAllNodes() throws Exception {
    int rounds = Boolean.getBoolean("craid.long") ? 100 : 8;
    List<SimNode> nodes = rig.running(4, SimCluster.spec("1", A, B, C, D).nodes(5));
    nodes
        .get(0)
        .admin(
            array ->
                array
                    .syncs()
                    .tune(TuneRequest.newBuilder().setSyncMaxBytesPerSecond(2 * SIZE).build()));
    var threads = new ArrayList<CompletableFuture<?>>();
    for (int index = 0; index < nodes.size(); index++) {
      SimNode node = nodes.get(index);
      var random = new SplittableRandom(index);
      long ownChunk = (long) index * CHUNK;
      threads.add(
          SimCluster.inBackground(
              () -> {
                for (int round = 0; round < rounds; round++) {
                  var write = node.startWrite(ownChunk, 8192);
                  anyCommand(node, random);
                  SimCluster.result(write);
                }
              }));
    }
    for (int round = 0; round < rounds / 2; round++) {
      SimNode joiner = rig.start("n5");
      joiner.write(8 * CHUNK, 4096);
      rig.stop(joiner);
    }

    Waits.all(threads);

    rig.verify();
  }

  private static void anyCommand(SimNode node, SplittableRandom random) throws IOException {
    String disk = List.of(A, B, C, D).get(random.nextInt(4));
    try {
      node.admin(
          array -> {
            switch (random.nextInt(7)) {
              case 0, 1 -> array.members().fail(disk);
              case 2 -> array.members().remove(disk);
              case 3 -> array.members().add(disk, true);
              case 4 -> array.members().rebuild(disk);
              default -> array.members().reAdd(disk);
            }
          });
    } catch (Refusal refusal) {
      assertThat(refusal.kind())
          .as(refusal.getMessage())
          .isIn(Refusal.Code.FAILED_PRECONDITION, Refusal.Code.NOT_FOUND);
    }
  }

  public static void assertRefused(
      SimNode node, SimNode.AdminRequest flow, Refusal.Code kind, String text) {
    assertThatThrownBy(() -> node.admin(flow))
        .hasMessageContaining(text)
        .isInstanceOfSatisfying(
            Refusal.class, refusal -> assertThat(refusal.kind()).isEqualTo(kind));
  }
}
