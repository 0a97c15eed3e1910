package dev.craid.array.forward;

import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.craid.cluster.metadata.LiveState;
import dev.craid.proto.ArrayState;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Volume;
import dev.craid.testing.Slow;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Nodes that do not own an array serve it through its owner. */
@Slow
final class ForwardingTest {
  @AutoClose final SimCluster rig = SimCluster.ofParity(5);

  private record NoLongLimits() implements Clock {
    @Override
    public long nanos() {
      return SYSTEM.nanos();
    }

    @Override
    public Instant now() {
      return SYSTEM.now();
    }

    @Override
    public Duration realTime(Duration time) {
      return time.toSeconds() < 10 ? time : Duration.ofDays(1);
    }
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_PPL", "RAID5_WRITE_BACK"})
  void writesInFlightAtTheOwnersDeathGoToTheNext(Striped kind) throws Exception {
    SimNode owner = kind.running(rig).listen();
    List<SimNode> forwarders = List.of(rig.start("n2").listen(), rig.start("n3").listen());
    forwarders.forEach(node -> kind.scribble(node, node.name.hashCode()));
    Fault hang =
        rig.rack.hold(op -> op.by(owner.id) && op.on(SimCluster.disk(0)) && op.isDataWrite());
    var writes =
        List.of(
            forwarders.get(0).startWrite(0, kind.stripeBytes()),
            forwarders.get(1).startWrite(kind.stripeBytes(), kind.stripeBytes()));
    hang.awaitHits(1);

    rig.kill(owner);

    writes.forEach(SimCluster::result);
    forwarders.forEach(SimNode::readAll);
    SimNode next = forwarders.stream().filter(SimNode::isOwner).findFirst().orElseThrow();
    forwarders.stream().filter(node -> !node.equals(next)).forEach(rig::stop);
    Striped.verify(rig, next);
  }

  @Test
  void aCleanLeaveHandsOverWithNoFenceAndNoResync() throws Exception {
    SimNode owner = Striped.RAID4.running(rig).listen();
    SimNode node = rig.start("n2");
    Volume before = node.volume();
    node.write(0, 4096);

    rig.stop(owner);

    node.write(CHUNK, 4096);
    assertThat(node.volume()).isSameAs(before);
    assertThat(node.events()).doesNotContain("NodeLost", "RebuildStarted");
    Striped.verify(rig, node);
  }

  @Test
  void aNodeThatJoinsBeforeTheOwnersDeathIsNoticedFencesIt() throws Exception {
    rig.stop(Striped.RAID5_PPL.running(rig));
    rig.sessionTimeout = Duration.ofSeconds(2);
    var link = rig.proxy();
    rig.start("n1", link.connectString());
    link.cut();

    SimNode joiner = rig.start("n2");

    SimCluster.until("it is the owner", joiner::isOwner);
    joiner.readAll();
  }

  @Test
  void aSilentConnectionIsReplacedAfterEverLongerWaits() throws Exception {
    Striped.RAID4.running(rig).listen();
    rig.memberTimeout = Duration.ofHours(1);
    rig.clock = new SimClock(40);
    SimNode router = rig.start("n2");
    Fault slow = rig.rack.hold(DiskOp::isDataRead);
    long startNanos = rig.clock.nanos();
    var read = SimCluster.inBackground(() -> router.read(0, 4096));
    slow.awaitHits(4);
    // With one limit for all, a request that takes longer than that would never finish.
    assertThat(rig.clock.since(startNanos)).isGreaterThan(Duration.ofSeconds(10 + 20 + 35));
    slow.lift();
    SimCluster.result(read);
  }

  @Test
  void aBrokenConnectionIsMadeAgain() throws Exception {
    SimNode owner = Striped.RAID4.running(rig).listen();
    SimNode node = rig.start("n2");
    Fault hang = rig.rack.hold(DiskOp::isDataWrite);
    var write = node.startWrite(0, 4096);
    hang.awaitHits(1);

    owner.hangUp();
    owner.listen();
    hang.lift();

    SimCluster.result(write);
    node.readAll();
  }

  @Test
  void aWriteThatWaitsAtTheOwnerNeverLandsOnceItsClientIsGone() throws Exception {
    SimNode owner = Striped.RAID4.running(rig).listen();
    rig.clock = new NoLongLimits(); // Or the watch on a silent owner would cancel it in the end.
    SimNode node = rig.start("n2");
    byte[] before = node.read(0, 4096);
    LiveState live = owner.engine().metadata().live();
    live.holdWrites();
    long requests = live.requestCount();
    var clientIsGone = new AtomicBoolean();
    var write = node.startWrite(0, 4096, false, clientIsGone);
    SimCluster.until("the owner has it", () -> live.requestCount() > requests);

    clientIsGone.set(true);

    assertThatThrownBy(() -> SimCluster.result(write)).hasMessage("SHUT_DOWN");
    owner.engine().metadata().update(roster -> roster);
    owner.write(4096, 4096); // Behind it, in the same stripe.
    assertThat(node.read(0, 4096)).isEqualTo(before);
  }

  @Test
  void aNodeThatLeavesWithAWriteUnansweredHasItselfFenced() throws Exception {
    SimNode owner = Striped.RAID4.running(rig).listen();
    rig.clock = new SimClock(5);
    SimNode node = rig.start("n2");
    Fault hang = rig.rack.hold(DiskOp::isDataWrite);
    var _ = node.startWrite(0, 4096);
    hang.awaitHits(1);

    rig.stop(node);

    owner.awaitEvent("NodeLost");
    assertThat(owner.events()).doesNotContain("NodeFenced");
    hang.lift();
    owner.awaitEvent("NodeFenced");
  }

  @Test
  void aLostNodeIsFencedOnlyWhenWhatItForwardedHasLanded() throws Exception {
    SimNode owner = Striped.RAID4.running(rig).listen();
    SimNode node = rig.start("n2");
    SimNode witness = rig.start("n3");
    Fault hang = rig.rack.hold(DiskOp::isDataWrite);
    var _ = node.startWrite(0, 4096);
    hang.awaitHits(1);

    rig.kill(node);

    witness.awaitEvent("NodeLost");
    await().during(Duration.ofSeconds(1)).until(() -> !witness.events().contains("NodeFenced"));
    hang.lift();
    owner.awaitEvent("NodeFenced");
  }

  @Test
  void clientsOfAllNodesOutlastAnOutageOfZooKeeper() throws Exception {
    rig.stop(Striped.RAID5_PPL.running(rig));
    rig.sessionTimeout = Duration.ofSeconds(2);
    var link = rig.proxy();
    List<SimNode> nodes =
        List.of(
            rig.start("n1", link.connectString()).listen(),
            rig.start("n2", link.connectString()).listen());
    nodes.get(1).write(0, 4096);
    link.cut();
    for (SimNode node : nodes) {
      SimCluster.until(
          "its session is over", () -> node.status().getState() == ArrayState.ARRAY_STATE_JOINING);
    }
    var writes = List.of(nodes.get(0).startWrite(0, 4096), nodes.get(1).startWrite(CHUNK, 4096));

    link.heal();

    writes.forEach(SimCluster::result);
    nodes.forEach(SimNode::readAll);
  }

  @Test
  void aNodeThatTheOwnerWentOnWithoutDropsItsWaitingWrites() throws Exception {
    SimNode owner = Striped.RAID5_PPL.running(rig).listen();
    rig.sessionTimeout = Duration.ofSeconds(2);
    var link = rig.proxy();
    SimNode node = rig.start("n2", link.connectString());
    link.cut();
    owner.awaitEvent("NodeFenced");
    var late = node.startWrite(0, 4096);
    owner.write(0, 4096);

    link.heal();

    assertThatThrownBy(() -> SimCluster.result(late)).hasMessage("SHUT_DOWN");
    owner.readAll();
  }
}
