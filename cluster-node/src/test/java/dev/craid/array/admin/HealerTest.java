package dev.craid.array.admin;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.D;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.cluster.fence.FencePolicy;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.UnreachableException;
import dev.craid.proto.cluster.LostPath;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.testing.Slow;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Members that come back with no command, and those that must not. */
@Slow
final class HealerTest {
  private static final int SPEED = 10;

  /** Of the fast clock: the first pause, a look for the member, and time to spare. */
  private static final Duration TIME_TO_HEAL = Duration.ofSeconds(9);

  @AutoClose final SimCluster rig = healing(new SimCluster());
  final SimDisks rack = rig.rack;

  @Test
  void aLostPathIsHealedByBitmapOnceEveryNodeHasItBack() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    Fault second = cut(rig, op -> op.by(nodes.get(1).id) && op.on(B));
    lose(nodes.get(0), B).lift();

    nodes.get(0).awaitEvent("HealingDelayed");
    assertThat(nodes.get(0).members()).containsEntry(B, "FAULTY");
    rack.takeLog();
    second.lift();

    awaitState(nodes.get(1), B, "IN_SYNC");
    assertThat(rack.takeLog().stream().filter(op -> op.on(B) && op.isDataWrite()))
        .isNotEmpty()
        .allMatch(op -> op.offset() + op.length() <= SimDisks.DATA_OFFSET + CHUNK);
    nodes.get(1).admin(array -> array.members().reAdd(B));
    nodes.get(1).admin(array -> array.members().add(B, false));
    rig.verify();
  }

  @Test
  void whatAnOperatorFailedOrTheDiskItselfStaysOut() throws Exception {
    rack.putNoise("/sim/e", SimCluster.SIZE);
    SimNode node = rig.running(1, SimCluster.spec("1", A, B, C, D, "/sim/e")).getFirst();
    node.admin(array -> array.members().fail(B));
    Fault path = lose(node, C);
    node.admin(array -> array.members().fail(C));
    path.lift();
    Fault medium = rack.fail(op -> op.on("/sim/e") && op.kind() == DiskOp.OpKind.FLUSH);
    node.write(0, 4096);
    node.flush();
    medium.lift();

    lose(node, D).lift();

    awaitState(node, D, "IN_SYNC");
    assertThat(node.members())
        .containsEntry(B, "FAULTY")
        .containsEntry(C, "FAULTY")
        .containsEntry("/sim/e", "FAULTY");
  }

  @Test
  void aRelapseWaitsLonger() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    lose(node, B).lift();
    awaitState(node, B, "IN_SYNC");

    long failedNanos = rig.clock.nanos();
    lose(node, B).lift();
    awaitState(node, B, "IN_SYNC");

    assertThat(rig.clock.since(failedNanos)).isGreaterThan(Duration.ofSeconds(20));
    assertThat(Healer.pauseAfter(1000)).isEqualTo(Duration.ofHours(1));
    rig.verify();
  }

  @Test
  void oneNodeCanSwitchItOff() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    rig.heals = false;
    SimNode objector = rig.start("n2");
    lose(node, B).lift();

    assertStaysFaulty(node, B);
    rig.stop(objector);

    awaitState(node, B, "IN_SYNC");
  }

  @Test
  void aMemberStaysOutWhileAnOldWriteCanLandOnIt() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.marksStayOnTheHost = true;
    Fault stalled = rack.hold(op -> op.by(nodes.get(1).id) && op.on(B) && op.isDataWrite());
    var old = nodes.get(1).startWrite(CHUNK, 4096);
    stalled.awaitHits(1);
    lose(nodes.get(0), B).lift();
    SimCluster.result(old);
    nodes.get(0).write(CHUNK, 4096);

    nodes.get(0).awaitEvent("HealingDelayed");
    assertThat(nodes.get(0).members()).containsEntry(B, "FAULTY");
    stalled.lift();

    awaitState(nodes.get(0), B, "IN_SYNC");
    rig.verify();
  }

  @Test
  void aMemberWhosePlaceASpareTookKeepsItsDataUntilThenAndBecomesTheSpare() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    node.admin(array -> array.members().add(C, true));
    Fault rebuild = rack.hold(op -> op.on(A) && op.isDataRead());
    Fault path = cut(rig, op -> op.on(B));
    var write = node.startWrite(0, 4096);
    awaitState(node, B, "FAULTY");
    path.lift();

    assertStaysFaulty(node, B);
    rebuild.lift();

    awaitState(node, B, "SPARE");
    SimCluster.result(write);
    assertThat(node.members()).containsEntry(C, "IN_SYNC");
    rig.verify();
  }

  /** The note is edited to what another host, or a node of the first release, would leave. */
  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aMemberIsLeftToTheOperatorIfAWriterIsGoneOrItHasBeenBackSince(boolean writerIsGone)
      throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    rack.marksStayOnTheHost = true;
    Fault path = lose(node, B);
    node.host
        .find(SimCluster.ARRAY)
        .active()
        .orElseThrow()
        .metadata()
        .updateNote(
            note -> {
              LostPath.Builder lost = note.getLostPaths(0).toBuilder();
              return note.toBuilder()
                  .setLostPaths(
                      0, writerIsGone ? lost.putWriters(7, "another boot") : lost.setEvents(0))
                  .build();
            });

    path.lift();

    node.awaitEvent("HealingStopped");
    assertThat(node.members()).containsEntry(B, "FAULTY");
    node.admin(array -> array.members().reAdd(B));
    rig.verify();
  }

  @Test
  void aMemberOnATargetThatIsNotKnownToFenceIsLeftToTheOperator() throws Exception {
    rig.fence = new FencePolicy(false, null, true, Set::of);
    rack.evictionsProveNothing = true;
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();

    lose(node, B).lift();

    SimCluster.until(
        "a verdict", () -> node.events().stream().anyMatch(event -> event.startsWith("Heal")));
    assertThat(node.events()).contains("HealingStopped");
    node.admin(array -> array.members().reAdd(B));
    rig.verify();
  }

  @Test
  void aRequestThatAnEarlierProcessLeftOnAnotherHostKeepsTheMemberOut() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.marksStayOnTheHost = true;
    Fault path = lose(nodes.get(0), B);
    BlockDevice earlier = rack.opener("earlier").open(B, DiskOpener.Access.READ_WRITE);
    // It shows only once the healer has looked, as a mark would that only the other host sees.
    Fault consent = rack.hold(op -> op.by(nodes.get(1).id) && op.on(B));
    path.lift();
    consent.awaitHits(1);
    earlier.marks().register(7);
    consent.lift();

    nodes.get(0).awaitEvent("HealingDelayed");
    assertThat(nodes.get(0).members()).containsEntry(B, "FAULTY");
    earlier.close();

    awaitState(nodes.get(0), B, "IN_SYNC");
  }

  @Test
  void aMemberThatTimedOutIsHealed() throws Exception {
    rig.memberTimeout = Duration.ofSeconds(20);
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    Fault hang = rack.hold(op -> op.on(B));
    node.write(0, 4096);
    assertThat(node.members()).containsEntry(B, "FAULTY");

    hang.lift();

    awaitState(node, B, "IN_SYNC");
    rig.verify();
  }

  @Test
  void aMemberThatDidNotAnswerAtTheStartIsHealed() throws Exception {
    rig.stop(rig.running(1, SimCluster.spec("1", A, B)).getFirst());
    String id = rig.nextId("n1");
    rack.hide(id, B, true);
    SimNode node = rig.start("n1");
    node.write(0, 4096);

    rack.hide(id, B, false);

    awaitState(node, B, "IN_SYNC");
    rig.verify();
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_PPL"})
  void parityArraysHealWithOrWithoutABitmap(Striped kind) throws Exception {
    try (SimCluster parity = healing(kind.rig())) {
      SimNode owner = kind.running(parity);
      String disk = SimCluster.disk(1);
      Fault path = cut(parity, op -> op.on(disk));
      kind.scribble(owner, 1);
      awaitState(owner, disk, "FAULTY");

      path.lift();

      awaitState(owner, disk, "IN_SYNC");
      assertThat(Collections.frequency(owner.events(), "Healed")).isOne();
      Striped.verify(parity, owner);
    }
  }

  private static SimCluster healing(SimCluster rig) {
    rig.heals = true;
    rig.clock = new SimClock(SPEED);
    rig.memberTimeout = Duration.ofMinutes(5);
    return rig;
  }

  private static Fault cut(SimCluster rig, Predicate<DiskOp> path) {
    return rig.rack.fail(path, new UnreachableException("no route"));
  }

  /** Cuts the node's path to the disk, and writes to the first chunk until that has failed it. */
  private Fault lose(SimNode node, String disk) {
    Fault path = cut(rig, op -> op.by(node.id) && op.on(disk));
    node.write(0, 4096);
    awaitState(node, disk, "FAULTY");
    return path;
  }

  private void assertStaysFaulty(SimNode node, String disk) {
    await()
        .during(rig.clock.realTime(TIME_TO_HEAL))
        .until(() -> "FAULTY".equals(node.members().get(disk)));
  }

  private static void awaitState(SimNode node, String disk, String state) {
    SimCluster.until(disk + " is " + state, () -> state.equals(node.members().get(disk)));
  }
}
