package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;

import dev.craid.lock.testing.FaultProxy;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** For each of three safety rules, the race that only that rule prevents. */
public class SafetyRulesTest {
  /** How long an engine that breaks the rule is given to walk into the race. */
  private static final Duration CHANCE =
      Duration.ofMillis(Long.getLong("craid.chance.millis", 200));

  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;

  @Test
  public void aLostNodesWriteEndsBeforeItsSlotIsTakenOver() throws Exception {
    SimNode survivor = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    FaultProxy link = rig.proxy();
    rig.sessionTimeout = Duration.ofSeconds(3);
    SimNode lost = rig.start("n2", link.connectString());
    Fault stalled = rack.hold(op -> op.by(lost.id) && op.isDataWrite());
    var _ = lost.startWrite(0, 4096);
    stalled.awaitHits(2);
    link.cut();
    survivor.awaitEvent("NodeLost");

    // As a cluster file system does, the survivor's client takes the block once the node is fenced.
    var overwrite =
        SimCluster.inBackground(
            () -> {
              survivor.awaitIdle();
              survivor.write(0, 4096);
            });
    SimCluster.until(
        "the fence was tried often", () -> overwrite.isDone() || rack.refusedEvictions() >= 10);
    stalled.lift();

    SimCluster.result(overwrite);
    survivor.read(0, 4096);
  }

  @Test
  public void aWriteWaitsWhileItsRangeIsBeingCopied() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    Fault copying = rack.hold(op -> op.isDataWrite() && op.length() > 4096);
    nodes.get(0).admin(array -> array.members().rebuild(B));
    copying.awaitHits(1);

    var write = nodes.get(1).startWrite(0, 4096);
    SimCluster.result(
        write.copy().completeOnTimeout(null, CHANCE.toMillis(), TimeUnit.MILLISECONDS));
    copying.lift();

    SimCluster.result(write);
    rig.verify();
  }

  @Test
  public void aPeerNeverReadsACopyThatMissedAnAcknowledgedWrite() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    rack.fail(op -> op.on(A) && op.isDataWrite());

    nodes.get(0).write(0, 4096);

    nodes.get(1).read(0, 4096);
  }
}
