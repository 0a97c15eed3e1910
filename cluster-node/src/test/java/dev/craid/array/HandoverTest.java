package dev.craid.array;

import static dev.craid.sim.SimCluster.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.disk.UnreachableException;
import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.support.volume.Volume;
import dev.craid.testing.LongRun;
import dev.craid.testing.Slow;
import java.time.Duration;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** An owner loses its path to the members. */
@Slow
class HandoverTest {
  @AutoClose final SimCluster rig = SimCluster.ofParity(5);
  SimNode owner;
  SimNode other;

  @Test
  void aNodeThatReachesThemTakesOverAndTheClientsOfBothSeeOnlyAPause() throws Exception {
    start(Striped.RAID4);
    Volume before = owner.volume();
    loseTheWay(owner);

    var own = owner.startWrite(0, 4096);
    other.write(CHUNK, 4096);
    SimCluster.result(own);

    assertThat(other.isOwner()).isTrue();
    assertThat(other.members().values()).containsOnly("IN_SYNC");
    assertThat(owner.volume()).isSameAs(before);
    owner.readAll();
    rig.stop(owner);
    Striped.verify(rig, other);
  }

  @Test
  void itStaysTheOwnerWhileNobodyReachesThem() throws Exception {
    start(Striped.RAID4);
    Fault othersPath = rig.rack.fail(op -> op.by(other.id), new UnreachableException("no route"));
    Fault ownPath = loseTheWay(owner);

    var write = other.startWrite(0, 4096);
    othersPath.awaitHits(5 * rig.rack.names().size()); // Five looks at every disk.
    ownPath.lift();

    SimCluster.result(write);
    assertThat(owner.isOwner()).isTrue();
    assertThat(owner.events()).doesNotContain("DeviceDisappeared", "Fail");
  }

  @LongRun
  @Test
  void aWriteThatHangsOnTheOldOwnersFilesLandsBeforeTheSuccessorServes() throws Exception {
    start(Striped.RAID5_PPL);
    Fault hang = rig.rack.hold(op -> op.by(owner.id) && op.kind() != DiskOp.OpKind.READ);

    var write = other.startWrite(0, 4096);
    other.awaitEvent("NodeLost");
    SimCluster.until("the fence was tried", () -> rig.rack.refusedEvictions() > 0);
    assertThat(write).isNotDone();
    hang.lift();

    SimCluster.result(write);
    other.write(0, 4096);
    owner.readAll();
  }

  private void start(Striped kind) throws Exception {
    rig.clock = new SimClock(3);
    rig.memberTimeout = Duration.ofSeconds(6);
    owner = kind.running(rig).listen();
    other = rig.start("n2").listen();
  }

  private Fault loseTheWay(SimNode node) {
    return rig.rack.fail(op -> op.by(node.id), new UnreachableException("no route"));
  }
}
