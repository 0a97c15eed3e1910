package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.testing.FaultProxy;
import dev.craid.proto.ArrayState;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.support.time.Clock;
import dev.craid.testing.LongRun;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Which writes that waited through a loss of ZooKeeper may still be issued. */
@Slow
class ReturnAfterOutageTest {
  enum Kind {
    MIRROR,
    RAID0,
    OWNER_IS_LATE,
    FORWARDER_IS_LATE
  }

  @AutoClose final SimCluster rig = new SimCluster();
  final FaultProxy earlyLink = rig.proxy();
  final FaultProxy lateLink = rig.proxy();
  SimNode early;
  SimNode late;

  @Test
  void aNodeThatWasReportedFencedNeverIssuesWhatItHadAccepted() throws Exception {
    comesTooLate(Kind.MIRROR);
  }

  @Test
  void nodesThatReturnOneAfterTheOtherKeepTheirClientsWhateverTheirClocksSay() throws Exception {
    comesInTime(Kind.OWNER_IS_LATE);
  }

  @LongRun
  @ParameterizedTest
  @EnumSource(mode = EnumSource.Mode.EXCLUDE, names = "MIRROR")
  void comesTooLate(Kind kind) throws Exception {
    start(kind, new SimClock(15), Clock.SYSTEM);
    cutOff(early, late);
    var waiting = late.startWrite(0, 4096);
    var first = early.startWrite(CHUNK, 4096);

    earlyLink.heal();
    SimCluster.result(first);
    early.awaitEvent("NodeFenced");
    early.write(0, 4096);
    lateLink.heal();

    assertDropped(waiting);
  }

  @LongRun
  @ParameterizedTest
  @EnumSource(mode = EnumSource.Mode.EXCLUDE, names = "OWNER_IS_LATE")
  void comesInTime(Kind kind) throws Exception {
    var dayAhead = new SimClock(1);
    dayAhead.jump(Duration.ofDays(1));
    start(kind, Clock.SYSTEM, dayAhead);
    cutOff(early, late);
    var writes = List.of(late.startWrite(0, 4096), early.startWrite(CHUNK, 4096));

    earlyLink.heal();
    early.awaitEvent("NodeLost");
    lateLink.heal();

    writes.forEach(SimCluster::result);
    for (SimNode node : List.of(early, late)) {
      node.readAll();
      assertThat(node.events()).doesNotContain("NodeFenced");
    }
  }

  @Test
  void aPeerThatServedOnAndThenLostItsSessionTooHasStillGoneOn() throws Exception {
    start(Kind.MIRROR, Clock.SYSTEM, Clock.SYSTEM);
    List.of(A, B).forEach(disk -> rig.rack.breakFencing(disk, true));
    cutOff(late);
    var waiting = late.startWrite(0, 4096);
    SimCluster.until("a fence was tried", () -> rig.rack.refusedEvictions() > 0);
    early.write(0, 4096);
    cutOff(early);

    earlyLink.heal();
    lateLink.heal();
    List.of(A, B).forEach(disk -> rig.rack.breakFencing(disk, false));

    assertDropped(waiting);
  }

  @Test
  void afterAWipeOfZooKeeperNothingShowsThatNobodyWentOn() throws Exception {
    rig.create(SimCluster.spec("1", A, B).assumeClean(true));
    rig.sessionTimeout = Duration.ofSeconds(2);
    late = rig.start("late", lateLink.connectString());
    late.write(0, SimCluster.SIZE);
    cutOff(late);
    var waiting = late.startWrite(0, 4096);
    rig.wipeZooKeeper();
    SimNode standIn = rig.start("stand-in");
    standIn.write(0, 4096);
    rig.stop(standIn);

    lateLink.heal();

    assertThatThrownBy(() -> SimCluster.result(waiting)).hasMessage("SHUT_DOWN");
    rig.verify();
  }

  private void start(Kind kind, Clock earlyClock, Clock lateClock) throws IOException {
    rig.running(
        0,
        switch (kind) {
          case MIRROR -> SimCluster.spec("1", A, B);
          case RAID0 ->
              new ArraySpec(SimCluster.ARRAY, "0", List.of(A, B)).chunkBytes((long) CHUNK);
          case OWNER_IS_LATE, FORWARDER_IS_LATE ->
              SimCluster.spec("1", A, B).bitmap(ArraySpec.Bitmap.INTERNAL);
        });
    rig.sessionTimeout = Duration.ofSeconds(2);
    for (boolean isLate :
        kind == Kind.OWNER_IS_LATE ? List.of(true, false) : List.of(false, true)) {
      rig.clock = isLate ? lateClock : earlyClock;
      if (isLate) {
        late = rig.start("late", lateLink.connectString()).listen();
      } else {
        early = rig.start("early", earlyLink.connectString()).listen();
      }
    }
  }

  private void cutOff(SimNode... nodes) {
    List.of(nodes).forEach(node -> (node.equals(late) ? lateLink : earlyLink).cut());
    for (SimNode node : nodes) {
      SimCluster.until(
          "its session is over", () -> node.status().getState() == ArrayState.ARRAY_STATE_JOINING);
    }
  }

  private void assertDropped(CompletableFuture<?> waiting) {
    assertThatThrownBy(() -> SimCluster.result(waiting)).hasMessage("SHUT_DOWN");
    for (SimNode node : List.of(early, late)) {
      SimCluster.until("it serves", node.host::isReady);
      node.readAll();
    }
  }
}
