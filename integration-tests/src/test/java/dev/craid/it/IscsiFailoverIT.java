package dev.craid.it;

import static dev.craid.it.ArrayViews.optimalWith;
import static dev.craid.it.IscsiMirror.ARRAY;
import static dev.craid.it.IscsiMirror.MIB;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.iscsi.LunKeys;
import dev.craid.node.Listeners;
import dev.craid.testing.Lio;
import dev.craid.testing.LongRun;
import dev.craid.tools.scratch.ScratchCluster;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Three nodes under load lose the reservation holder, and then another node, in each way. At last
 * they all start cold. No member may fail, and every acknowledged write must stay.
 */
@LongRun
@Timeout(1500)
class IscsiFailoverIT {
  private static final String NAME = "iqn.2026-01.dev.craid:node";
  private static final String ONLOOKER = "iqn.2026-01.dev.craid:test";

  private enum Fault {
    KILL,
    FREEZE,
    INSTANT_RESTART
  }

  @RegisterExtension final Cluster cluster = new Cluster();
  private final List<ScratchNode> nodes = new ArrayList<>();
  private final Map<ScratchNode, Long> keys = new HashMap<>();
  private String firstUrl;

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void onLio(boolean withAcls) throws Exception {
    try (var lio = new Lio(cluster.path("."), 2, 12 * MIB)) {
      List<Lio.Lun> luns = List.of(lio.newLun(0), lio.newLun(1));
      for (Lio.Lun lun : luns) {
        lun.delayWrites(Duration.ofMillis(5));
        if (withAcls) {
          lun.admit(NAME, NAME + ".node1", NAME + ".node2", NAME + ".node3", ONLOOKER);
        } else {
          lun.demoMode();
        }
      }
      firstUrl = luns.getFirst().url();
      String secondUrl = luns.getLast().url();
      cluster.startZooKeeper();
      cluster.create(
          ARRAY, "--level=1", "--bitmap-chunk=1M", "--assume-clean", firstUrl, secondUrl);
      for (int number = 1; number <= 3; number++) {
        nodes.add(cluster.addNode("node" + number, "--fence=none", firstUrl, secondUrl));
      }

      rideOutEveryFault();

      cluster.assertCopiesEqual(
          luns.stream().map(lun -> lun.file().toString()).toArray(String[]::new));
    }
  }

  @Test
  void onTgtBesideAReleasedNode() throws Exception {
    try (var mirror = new IscsiMirror(cluster);
        var released = new ScratchCluster(ReleasedBuild.launcher(cluster), cluster.path("old"))) {
      mirror.create();
      firstUrl = mirror.url(0);
      String zooKeeper = "--zookeeper=" + Listeners.text(cluster.zooKeeperAddress());
      nodes.add(
          released.addNode("old", List.of(zooKeeper, "--fence=none", firstUrl, mirror.url(1))));
      nodes.add(mirror.node());
      nodes.add(mirror.node());

      rideOutEveryFault();

      mirror.assertCopiesEqual();
    }
  }

  private void rideOutEveryFault() throws Exception {
    for (ScratchNode node : nodes) {
      IscsiMirror.start(node);
      learnKeyOf(node);
    }
    try (var load = new Workload(nodes.getFirst(), ARRAY)) {
      load.start(nodes);
      for (Fault fault : Fault.values()) {
        for (boolean ofHolder : List.of(true, false)) {
          long holder = LunKeys.read(firstUrl, ONLOOKER).holder();
          inflict(
              fault,
              nodes.stream()
                  .filter(node -> (keys.get(node) == holder) == ofHolder)
                  .findFirst()
                  .orElseThrow(),
              load);
        }
      }

      nodes.forEach(ScratchNode::kill);
      cluster.zooKeeper().kill();
      for (ScratchNode node : nodes) {
        load.awaitLoss(node);
      }
      cluster.startZooKeeper();
      IscsiMirror.start(nodes.toArray(ScratchNode[]::new));
      verify(load);
      load.verify(nodes);
    }
    for (ScratchNode node : nodes) {
      assertThat(node.stop()).isZero();
    }
    assertThat(LunKeys.read(firstUrl, ONLOOKER)).isEqualTo(new LunKeys(Set.of(), 0));
  }

  private void inflict(Fault fault, ScratchNode victim, Workload load) throws Exception {
    System.err.println(fault + " of " + victim.name());
    List<ScratchNode> others = nodes.stream().filter(node -> !node.equals(victim)).toList();
    if (fault == Fault.FREEZE) {
      victim.freeze();
    } else {
      victim.kill();
    }
    if (fault != Fault.INSTANT_RESTART) {
      cluster.await(others.getFirst(), ARRAY, "without " + victim.name(), optimalWith(2));
      load.awaitProgress(others);
    }
    if (fault == Fault.FREEZE) {
      victim.thaw();
    } else {
      IscsiMirror.start(victim);
    }
    load.awaitLoss(victim);
    learnKeyOf(victim);
    load.awaitProgress(others);
    verify(load);
  }

  /** Leaves a client running on every node. */
  private void verify(Workload load) throws Exception {
    for (ScratchNode node : nodes) {
      cluster.await(node, ARRAY, "whole", optimalWith(3));
      assertThat(node.log()).doesNotContain(": Fail: ");
    }
    cluster.awaitIdle(nodes.getFirst(), ARRAY);
    load.verify(nodes);
    load.start(nodes);
  }

  private void learnKeyOf(ScratchNode node) {
    Set<Long> fresh =
        await("a new key of " + node.name())
            .atMost(Cluster.PATIENCE)
            .pollInterval(Duration.ofMillis(500))
            .until(this::unknownKeys, found -> found.size() == 1);
    keys.put(node, fresh.iterator().next());
  }

  private Set<Long> unknownKeys() throws IOException {
    var listed = new HashSet<>(LunKeys.read(firstUrl, ONLOOKER).all());
    listed.removeAll(keys.values());
    return listed;
  }
}
