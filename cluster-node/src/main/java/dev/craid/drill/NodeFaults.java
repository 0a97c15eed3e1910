package dev.craid.drill;

import dev.craid.drill.Stage.Victim;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.ListLocksRequest;
import dev.craid.proto.Lock;
import dev.craid.proto.Sync;
import dev.craid.proto.TuneRequest;
import dev.craid.scratch.ScratchServer;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;

/** Faults that hit nodes and ZooKeeper. Each one mends what it broke before it returns. */
final class NodeFaults {
  private static final int AIMING_TRIES = 5;
  private static final long SLOW_SYNC_BYTES_PER_SECOND = 512 << 10;
  private static final Duration SURGE = Duration.ofMillis(100);
  private static final Duration AIMING_LIMIT = Duration.ofSeconds(5);

  /** A fault that must find a node in some state. Returns whether it did. */
  private interface Shot {
    boolean fire() throws IOException, InterruptedException;
  }

  private final Stage stage;
  private final Rig rig;
  private final Random random;

  NodeFaults(Stage stage, Random random) {
    this.stage = stage;
    this.random = random;
    rig = stage.rig;
  }

  void killNode() throws IOException, InterruptedException {
    try (Victim victim = stage.claimAny(random)) {
      recover(victim.node(), kill(victim.node()));
    }
  }

  void killOwner() throws IOException, InterruptedException {
    try (Victim victim = stage.claimOwner(random)) {
      recover(victim.node(), kill(victim.node(), "kill-owner"));
    }
  }

  private long kill(DrillNode node) throws InterruptedException {
    return kill(node, "kill-node");
  }

  private long kill(DrillNode node, String fault) throws InterruptedException {
    surge(List.of(node));
    long killedNanos = System.nanoTime();
    node.process.kill();
    var _ = stage.injected(fault, node.name);
    return killedNanos;
  }

  private static void surge(List<DrillNode> nodes) throws InterruptedException {
    nodes.forEach(node -> node.surging = true);
    Thread.sleep(SURGE);
  }

  /** In chaos a node sometimes comes back before its death is noticed. */
  private void recover(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    node.surging = false;
    if (!stage.chaos || random.nextBoolean()) {
      stage.awaitFenced(node, faultNanos);
      stage.awaitRedundancy(faultNanos);
    }
    stage.revive(List.of(node));
  }

  void killResyncer() throws IOException, InterruptedException {
    aim("a node in the middle of a sync", this::shootResyncer);
  }

  private boolean shootResyncer() throws IOException, InterruptedException {
    try (Victim first = stage.claimAny(random)) {
      stage.limitSyncs(SLOW_SYNC_BYTES_PER_SECOND);
      stage.awaitFenced(first.node(), kill(first.node()));
      var found = new ArrayList<Victim>();
      if (!rig.within(AIMING_LIMIT, () -> claimResyncer(found))) {
        stage.limitSyncs(Stage.SYNC_BYTES_PER_SECOND);
        stage.revive(List.of(first.node()));
        return false;
      }
      try (Victim second = found.getFirst()) {
        second.node().process.kill();
        long killedNanos = stage.injected("kill-resyncer", second.node().name);
        stage.awaitFenced(second.node(), killedNanos);
        stage.limitSyncs(Stage.SYNC_BYTES_PER_SECOND);
        stage.awaitRedundancy(killedNanos);
        stage.revive(List.of(first.node(), second.node()));
        return true;
      }
    }
  }

  /** Its own word counts, and it must have more than a second's work left. */
  private boolean claimResyncer(List<Victim> found) {
    for (Monitor.View view : stage.monitor.views(System.nanoTime() - SURGE.toNanos() * 5)) {
      for (Sync sync : view.array().getSyncsList()) {
        if (!sync.getPending()
            && sync.getNode().equals(view.node())
            && sync.getTotalBytes() - sync.getDoneBytes() > SLOW_SYNC_BYTES_PER_SECOND) {
          Victim victim = stage.tryClaim(stage.node(view.node()));
          if (victim != null) {
            return found.add(victim);
          }
        }
      }
    }
    return false;
  }

  void killTokenHolder() throws IOException, InterruptedException {
    aim("a node that holds the token", this::shootTokenHolder);
  }

  /** A slow link stretches the node's broadcast. Its locks outlive it, which proves the hit. */
  private boolean shootTokenHolder() throws IOException, InterruptedException {
    try (Victim victim =
        rig.settings.level().hasOwner() ? stage.claimOwner(random) : stage.claimAny(random)) {
      DrillNode node = victim.node();
      Duration delay = rig.settings.sessionTimeout().dividedBy(25);
      rig.note("the link of " + node.name + " is slowed");
      try (var _ = rig.slowLink.begin()) {
        node.link.delay(delay);
        var change =
            TuneRequest.newBuilder()
                .setArray(Rig.ARRAY)
                .setSyncMinBytesPerSecond(Stage.SYNC_BYTES_PER_SECOND - random.nextInt(1, 1 << 20));
        var _ = AdminGrpc.newFutureStub(node.process.channel()).tune(change.build());
        if (rig.within(AIMING_LIMIT, () -> holdsToken(node))) {
          Thread.sleep(delay.multipliedBy(random.nextInt(5)));
        }
        node.link.cut();
      }
      node.process.kill();
      long killedNanos = System.nanoTime();
      boolean hit = holdsToken(node);
      node.link.delay(Duration.ZERO);
      node.link.mend();
      var _ = stage.injected(hit ? "kill-token-holder" : "kill-node", node.name);
      recover(node, killedNanos);
      return hit;
    }
  }

  private boolean holdsToken(DrillNode node) throws IOException {
    try {
      for (DrillNode witness : stage.survivors().stream().limit(1).toList()) {
        for (Lock lock :
            witness
                .admin(AIMING_LIMIT)
                .listLocks(ListLocksRequest.getDefaultInstance())
                .getLocksList()) {
          if (lock.getResource().equals("token") && lock.getGrantedMode().equals("EX")) {
            return lock.getNode().equals(node.name);
          }
        }
      }
    } catch (StatusRuntimeException e) {
      rig.note("no list of locks: " + e.getMessage());
    }
    return false;
  }

  /** In chaos a miss is just another kill. */
  private void aim(String what, Shot shot) throws IOException, InterruptedException {
    for (int tries = 1; !shot.fire() && !stage.chaos; tries++) {
      if (tries == AIMING_TRIES) {
        throw new IOException("could not hit " + what + " in " + tries + " tries");
      }
    }
  }

  void killAll() throws IOException, InterruptedException {
    List<Victim> victims = stage.claimAll();
    List<DrillNode> nodes = victims.stream().map(Victim::node).toList();
    boolean all = nodes.size() == rig.nodes.size();
    surge(nodes);
    long killedNanos = System.nanoTime();
    try (var _ = all ? rig.outage.begin() : new Trouble().begin()) {
      // All are signalled before any is waited for.
      nodes.forEach(
          node ->
              ProcessHandle.of(node.process.process().pid())
                  .ifPresent(ProcessHandle::destroyForcibly));
      nodes.forEach(node -> node.process.kill());
      nodes.forEach(node -> node.surging = false);
      var _ = stage.injected(all ? "kill-all" : "kill-all-but-one", nodes.size() + " nodes");
      stage.revive(nodes);
    }
    if (all) {
      stage.tally.outageStall.since(killedNanos);
    }
    victims.forEach(Victim::close);
    stage.awaitRedundancy(killedNanos);
  }

  void freezeNode() throws IOException, InterruptedException {
    freeze(stage.claimAny(random), "freeze-node");
  }

  void freezeOwner() throws IOException, InterruptedException {
    freeze(stage.claimOwner(random), "freeze-owner");
  }

  private void freeze(Victim victim, String fault) throws IOException, InterruptedException {
    try (victim) {
      DrillNode node = victim.node();
      surge(List.of(node));
      node.process.freeze();
      node.surging = false;
      long frozenNanos = stage.injected(fault, node.name);
      outlast(node, frozenNanos);
      rig.say("    " + node.name + (node.process.isRunning() ? " wakes" : " was killed by a peer"));
      node.process.thaw();
      rejoin(node, frozenNanos);
    }
  }

  void cutOffNode() throws IOException, InterruptedException {
    try (Victim victim = stage.claimAny(random)) {
      DrillNode node = victim.node();
      node.link.cut();
      long cutNanos = stage.injected("cut-zookeeper", node.name);
      outlast(node, cutNanos);
      node.link.mend();
      rejoin(node, cutNanos);
    }
  }

  /** Until the node is fenced and the others have had time to overwrite what it was writing. */
  private void outlast(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    if (stage.chaos && random.nextInt(3) == 0) {
      rig.pause(aroundSessionTimeout());
    } else {
      stage.awaitFenced(node, faultNanos);
      stage.awaitRedundancy(faultNanos);
      rig.pause(Duration.ofSeconds(1));
    }
  }

  /** A lease from before the fault must not pass for a return. */
  private void rejoin(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    awaitLeasesOver(faultNanos);
    stage.revive(List.of(node));
  }

  private void awaitLeasesOver(long faultNanos) throws IOException, InterruptedException {
    rig.pause(rig.settings.sessionTimeout().minusNanos(System.nanoTime() - faultNanos));
  }

  private Duration aroundSessionTimeout() {
    return rig.settings.sessionTimeout().multipliedBy(random.nextInt(20, 130)).dividedBy(100);
  }

  void restartZooKeeper() throws IOException, InterruptedException {
    if (stage.chaos) {
      stopZooKeeperFor(random.nextBoolean() ? Duration.ZERO : aroundSessionTimeout());
    } else {
      stopZooKeeperFor(Duration.ZERO);
      stopZooKeeperFor(rig.settings.sessionTimeout().plusSeconds(1));
    }
  }

  private void stopZooKeeperFor(Duration time) throws IOException, InterruptedException {
    long killedNanos;
    try (var _ = rig.outage.begin()) {
      ScratchServer server = rig.cluster.zooKeeper();
      server.kill();
      killedNanos = stage.injected("restart-zookeeper", "after " + time.toMillis() + " ms");
      rig.pause(time);
      server.start();
      server.awaitReady();
      awaitLeasesOver(killedNanos);
      long sinceNanos = System.nanoTime();
      rig.await(
          "the nodes to serve after ZooKeeper's restart",
          () ->
              stage.survivors().stream()
                  .allMatch(node -> stage.monitor.view(node.name, sinceNanos).isPresent()));
    }
    stage.awaitRedundancy(killedNanos);
  }

  void rollingRestart() throws IOException, InterruptedException {
    for (DrillNode node : stage.targets()) {
      stage.yieldToRebuild();
      try (var _ = stage.claim(List.of(node))) {
        long stoppedNanos = stage.injected("stop-node", node.name);
        try (var _ = node.leaving.begin()) {
          int status = node.process.stop();
          if (status != 0) {
            throw new IOException(node.name + " ended with status " + status + " on SIGTERM");
          }
        }
        stage.awaitRedundancy(stoppedNanos);
        stage.revive(List.of(node));
      }
    }
  }
}
