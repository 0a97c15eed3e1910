package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.disk.UnreachableException;
import dev.craid.sim.Fault;
import dev.craid.sim.SimClock;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** What a starting node makes of disks that change under it, or that a lost node left half done. */
class ChangesDuringStartTest {
  @AutoClose final SimCluster rig = new SimCluster();
  final SimDisks rack = rig.rack;
  private final CompletableFuture<SimNode> started = new CompletableFuture<>();

  @Test
  void membersThatTradeAddressesAreBothFound() throws Exception {
    rig.running(0, SimCluster.spec("1", A, B));
    Fault scan = startUpToTheEndOfTheScan();
    byte[] first = rack.bytes(A);
    rack.put(A, rack.bytes(B));
    rack.put(B, first);
    scan.lift();

    assertThat(SimCluster.result(started).members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
    rig.verify();
  }

  @Test
  void aNodeWhoseMembersFailToOpenFencesOnceTheyAreBack() throws Exception {
    rig.kill(rig.running(1, SimCluster.spec("1", A, B)).getFirst());
    Fault scan = startUpToTheEndOfTheScan();
    Fault noPath =
        rack.fail(
            op -> op.node().startsWith("n2") && !op.on(C), new UnreachableException("no path"));
    scan.lift();
    noPath.awaitHits(2);
    noPath.lift();

    assertThat(SimCluster.result(started).events()).contains("NodeFenced");
    rig.verify();
  }

  @Test
  void aMemberWhosePathGoesIsHealed() throws Exception {
    rig.running(0, SimCluster.spec("1", A, B));
    rig.heals = true;
    Fault scan = startUpToTheEndOfTheScan();
    Fault noPath = rack.fail(op -> op.on(B), new UnreachableException("no path"));
    scan.lift();
    SimNode node = SimCluster.result(started);
    assertThat(node.members()).containsEntry(B, "FAULTY");

    noPath.lift();
    node.awaitEvent("Healed");
    rig.verify();
  }

  @Test
  void aMemberHealsThoughTheNodeThatFailedItDiedBeforeItSaidWhy() throws Exception {
    rig.heals = true;
    rig.clock = new SimClock(4);
    SimNode first = rig.running(1, SimCluster.spec("1", A, B, C)).getFirst();
    Fault update = rack.hold(op -> op.isSuperblockWrite() && op.on(C));
    Fault noPath = rack.fail(op -> op.on(B), new UnreachableException("no path"));
    var _ = first.startWrite(0, 4096);
    SimCluster.until(
        "one superblock has the failure",
        () -> rig.superblock(A).events() > rig.superblock(C).events());
    rig.kill(first);
    update.lift();
    noPath.lift();

    rig.start("n2").awaitEvent("Healed");
    rig.verify();
  }

  /** The scan has seen both members, and waits for a third disk. */
  private Fault startUpToTheEndOfTheScan() {
    rig.clock = new SimClock(4);
    rack.takeLog();
    Fault scan = rack.hold(op -> op.on(C));
    var _ =
        SimCluster.inBackground(() -> started.complete(rig.start("n2")))
            .exceptionally(
                failure -> {
                  started.completeExceptionally(failure);
                  return null;
                });
    var seen = new HashSet<String>();
    SimCluster.until(
        "both members are scanned",
        () -> {
          rack.takeLog().forEach(op -> seen.add(op.disk()));
          return seen.containsAll(List.of(A, B)) && !rack.isOpen(A) && !rack.isOpen(B);
        });
    return scan;
  }
}
