package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.disk;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.UnreachableException;
import dev.craid.proto.ArrayState;
import dev.craid.proto.SyncAction;
import dev.craid.raid.member.MemberDisk;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.time.Duration;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Predicate;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Members that stall or lose their path: no write returns from the past, and slow is not dead. */
@Slow
class SilentMembersTest {
  private static final Duration LIMIT = Duration.ofSeconds(10);

  @AutoClose SimCluster rig;
  final SimClock clock = new SimClock(1);
  boolean heals;

  @ParameterizedTest
  @CsvSource({"1,stall", "1,cut", "0,stall", "5,stall", "5,cut"})
  void whenAllMembersAreSilentRequestsWaitAndNoneIsFailed(String level, String how)
      throws Exception {
    SimNode node = running(level, 1).getFirst();
    node.write(0, 4096);
    Fault silence = silence(how, _ -> true);

    var write = node.startWrite(0, 4096);
    var read = node.startRead(SimCluster.CHUNK, 4096);
    awaitCutOff(node, LIMIT);

    assertThat(write).isNotDone();
    assertThat(read).isNotDone();
    silence.lift();
    SimCluster.result(write);
    SimCluster.result(read);
    SimCluster.until(
        "it reaches them", () -> node.engine().metadata().live().cutOffFor().isEmpty());
    assertThat(node.events()).doesNotContain("Fail", "DeviceDisappeared");
    verify();
  }

  @ParameterizedTest
  @ValueSource(strings = {"1", "5"})
  void writesInDoubtOnAllMembersOutlastThePatienceThatFailsOtherRequests(String level)
      throws Exception {
    SimNode node = running(level, 1).getFirst();
    node.write(0, 4096);
    clock.setSpeed(200);
    Fault doubt = rig.rack.cut(DiskOp::isDataWrite);
    var write = node.startWrite(0, 4096);
    doubt.awaitHits(2);
    Fault cut = rig.rack.cut(_ -> true);

    assertThatThrownBy(() -> node.read(SimCluster.CHUNK, 4096)).hasMessage("IO_ERROR");

    assertThat(write).isNotDone();
    clock.setSpeed(1);
    cut.lift();
    doubt.lift();
    SimCluster.result(write);
    verify();
    assertThat(node.events()).doesNotContain("Fail");
  }

  @ParameterizedTest
  @ValueSource(strings = {"1", "5"})
  void aWriteInDoubtOnOneMemberIsAnsweredOnceThatIsFaultyAndKeepsItOutUntilItIsOver(String level)
      throws Exception {
    SimNode node = running(level, 1).getFirst();
    MemberDisk first = node.engine().metadata().roster().inSync().getFirst().disk();
    Fault cut = rig.rack.cut(op -> op.on(first.address()) && op.isDataWrite());

    node.write(0, 4096);

    assertThat(node.members()).containsEntry(first.address(), "FAULTY");
    assertThat(first.isQuiet()).isFalse();
    clock.setSpeed(1);
    cut.lift();
    SimCluster.until("the write is over", first::isQuiet);
    node.admin(array -> array.members().reAdd(first.address()));
    verify();
  }

  @Test
  void aMemberThatTimedOutCountsAsALostPathAndSoIsHealed() throws Exception {
    heals = true;
    SimNode node = running("1", 1).getFirst();
    Fault hang = rig.rack.hold(op -> op.on(B) && op.isDataWrite());
    node.write(0, 4096);

    hang.lift();

    node.awaitEvent("SpareActive");
    verify();
  }

  @Test
  void aPathThatFlickersDuringAnUpdateFailsNoMember() throws Exception {
    SimNode node = running("1", 1).getFirst();
    clock.setSpeed(1);
    rig.rack.loseSizeOnce(B);

    node.admin(array -> array.members().setWriteMostly(A, true));

    assertThat(node.members()).containsEntry(B, "IN_SYNC");
  }

  @Test
  void aWriteWhoseClientHasGoneIsNotSentAgainWhenThePathReturns() throws Exception {
    List<SimNode> nodes = running("1", 2);
    SimNode cutOff = nodes.get(0);
    cutOff.write(0, 4096);
    Fault cut = rig.rack.fail(op -> op.by(cutOff.id), new UnreachableException("no route"));
    var gone = new AtomicBoolean();
    var old = cutOff.startWrite(0, 4096, false, gone);
    awaitCutOff(cutOff, Duration.ZERO);

    gone.set(true);

    assertThatThrownBy(() -> SimCluster.result(old)).hasMessage("SHUT_DOWN");
    nodes.get(1).write(0, 4096);
    cut.lift();
    verify();
  }

  @Test
  void aMemberThatWorksThroughALongQueueIsNotFailed() throws Exception {
    SimNode node = running("1", 1).getFirst();
    node.write(0, 4096);
    Fault queue = rig.rack.hold(op -> op.on(B) && op.isDataWrite());
    var last = node.startWrite(0, 4096);
    queue.awaitHits(1);

    long startNanos = clock.nanos();
    while (!clock.hasPassed(LIMIT.multipliedBy(2), startNanos)) {
      node.flush();
    }

    assertThat(last).isNotDone();
    assertThat(node.members()).containsEntry(B, "IN_SYNC");
    // But a request that is passed over for good is lost.
    while (!last.isDone()) {
      node.flush();
    }
    assertThat(node.members()).containsEntry(B, "FAULTY");
  }

  @Test
  void aHungWriteIsNotAnsweredWhenItsMemberCannotBeRecordedAsFaulty() throws Exception {
    SimNode node = running("1", 1).getFirst();
    node.write(0, 4096);
    Fault hang = rig.rack.hold(op -> op.on(B) && op.isDataWrite());
    Fault broken = rig.rack.fail(op -> op.on(A) && op.isSuperblockWrite());

    var write = node.startWrite(0, 4096);

    node.awaitEvent("DeviceDisappeared");
    clock.setSpeed(1);
    awaitLost(node, write);
    broken.lift();
    hang.lift();
    SimCluster.result(write);
    verify();
  }

  @Test
  void aParityArrayThatStopsWithAWriteOutDoesNotAnswerIt() throws Exception {
    SimNode node = running("5", 1).getFirst();
    Fault hang =
        rig.rack.hold(op -> op.on(disk(0)) && op.isDataWrite() && op.length() == Striped.CHUNK);
    Fault broken =
        rig.rack.fail(op -> op.on(disk(1)) && op.isDataWrite() && op.length() == Striped.CHUNK);

    var write = node.startWrite(0, Striped.RAID5_PPL.stripeBytes());

    node.awaitEvent("DeviceDisappeared");
    clock.setSpeed(1);
    awaitLost(node, write);
    broken.lift();
    hang.lift();
    SimCluster.result(write);
    verify();
  }

  @ParameterizedTest
  @ValueSource(strings = {"its write", "its superblocks", "its window"})
  void aNodeThatIsCutOffHoldsUpTheOthersUntilItStepsAside(String with) throws Exception {
    List<SimNode> nodes = running("1", 2);
    SimNode cutOff = nodes.get(0);
    SimNode other = nodes.get(1);
    cutOff.write(0, 4096);
    var silent = new AtomicBoolean();
    Fault stall =
        rig.rack.hold(
            op -> {
              silent.compareAndSet(
                  false, op.by(cutOff.id) && (op.isDataWrite() || op.isSuperblockWrite()));
              return op.by(cutOff.id) && silent.get();
            });
    CompletableFuture<?> stalled =
        switch (with) {
          case "its write" -> cutOff.startWrite(0, 4096);
          case "its superblocks" ->
              SimCluster.inBackground(
                  () -> cutOff.admin(array -> array.members().setWriteMostly(A, true)));
          default -> {
            cutOff.engine().metadata().live().view().bitmap().flushFailed();
            rig.rack.damage(B, SimDisks.DATA_OFFSET);
            cutOff.engine().needsSync();
            yield new CompletableFuture<Boolean>();
          }
        };
    stall.awaitHits(1);
    other.engine().metadata().live().view().bitmap().merge(BitSet.valueOf(new long[] {1}));
    other.engine().needsSync();

    cutOff.awaitEvent("DeviceDisappeared");

    other.awaitEvent("NodeLost");
    clock.setSpeed(1);
    assertThat(stalled.isDone())
        .isEqualTo(with.equals("its superblocks") && stalled.isCompletedExceptionally());
    assertThat(other.events()).doesNotContain("Takeover", "RebuildFinished");
    rig.kill(cutOff);
    other.write(0, 4096);
    other.admin(array -> array.syncs().setAction(SyncAction.SYNC_ACTION_CHECK));
    verify();
    assertThat(other.members().values()).containsOnly("IN_SYNC");
  }

  private List<SimNode> running(String level, int count) throws IOException {
    rig = level.equals("5") ? Striped.RAID5_PPL.rig() : new SimCluster();
    rig.clock = clock;
    rig.heals = heals;
    rig.memberTimeout = LIMIT;
    List<SimNode> nodes =
        rig.running(
            count,
            switch (level) {
              case "5" -> Striped.RAID5_PPL.spec(Striped.RAID5_PPL.disks());
              case "0" ->
                  new ArraySpec(SimCluster.ARRAY, level, List.of(A, B))
                      .chunkBytes((long) SimCluster.CHUNK);
              default -> SimCluster.spec(level, A, B);
            });
    clock.setSpeed(25);
    return nodes;
  }

  private Fault silence(String how, Predicate<DiskOp> which) {
    return how.equals("cut") ? rig.rack.cut(which) : rig.rack.hold(which);
  }

  private static void awaitCutOff(SimNode node, Duration time) {
    SimCluster.until(
        "it is cut off",
        () ->
            node.engine()
                .metadata()
                .live()
                .cutOffFor()
                .filter(since -> since.compareTo(time) > 0)
                .isPresent());
  }

  /** It could not leave, and its next incarnation waits for the proof that it writes no more. */
  private void awaitLost(SimNode node, CompletableFuture<?> write) {
    SimCluster.until(
        "it tries to fence itself", () -> write.isDone() || rig.rack.refusedEvictions() > 0);
    assertThat(write).isNotDone();
    assertThat(node.status().getState()).isEqualTo(ArrayState.ARRAY_STATE_JOINING);
  }

  private void verify() throws IOException {
    clock.setSpeed(1);
    rig.verify();
  }
}
