package dev.craid.tools.drill.fault;

import dev.craid.proto.AdminGrpc;
import dev.craid.proto.ListLocksRequest;
import dev.craid.proto.Lock;
import dev.craid.proto.Sync;
import dev.craid.proto.TuneRequest;
import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.cluster.FaultPeriods;
import dev.craid.tools.drill.fault.FaultContext.Victim;
import dev.craid.tools.drill.observe.StatusMonitor;
import dev.craid.tools.scratch.ScratchServer;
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

  private final FaultContext context;
  private final DrillCluster cluster;
  private final Random random;

  NodeFaults(FaultContext context, Random random) {
    this.context = context;
    this.random = random;
    cluster = context.cluster;
  }

  void killNode() throws IOException, InterruptedException {
    try (Victim victim = context.claimAny(random)) {
      recover(victim.node(), kill(victim.node()));
    }
  }

  void killOwner() throws IOException, InterruptedException {
    try (Victim victim = context.claimOwner(random)) {
      recover(victim.node(), kill(victim.node(), "kill-owner"));
    }
  }

  private long kill(DrillNode node) throws InterruptedException {
    return kill(node, "kill-node");
  }

  private long kill(DrillNode node, String fault) throws InterruptedException {
    surge(List.of(node));
    long killedNanos = Clock.SYSTEM.nanos();
    node.process.kill();
    var _ = context.injected(fault, node.name);
    return killedNanos;
  }

  private static void surge(List<DrillNode> nodes) throws InterruptedException {
    nodes.forEach(node -> node.surging = true);
    Thread.sleep(SURGE);
  }

  /** In chaos a node sometimes comes back before its death is noticed. */
  private void recover(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    node.surging = false;
    if (!context.chaos || random.nextBoolean()) {
      context.awaitFenced(node, faultNanos);
      context.awaitRedundancy(faultNanos);
    }
    context.revive(List.of(node));
  }

  void killResyncer() throws IOException, InterruptedException {
    aim("a node in the middle of a sync", this::shootResyncer);
  }

  private boolean shootResyncer() throws IOException, InterruptedException {
    try (Victim first = context.claimAny(random)) {
      context.limitSyncs(SLOW_SYNC_BYTES_PER_SECOND);
      context.awaitFenced(first.node(), kill(first.node()));
      var found = new ArrayList<Victim>();
      if (!cluster.within(AIMING_LIMIT, () -> claimResyncer(found))) {
        context.limitSyncs(FaultContext.SYNC_BYTES_PER_SECOND);
        context.revive(List.of(first.node()));
        return false;
      }
      try (Victim second = found.getFirst()) {
        second.node().process.kill();
        long killedNanos = context.injected("kill-resyncer", second.node().name);
        context.awaitFenced(second.node(), killedNanos);
        context.limitSyncs(FaultContext.SYNC_BYTES_PER_SECOND);
        context.awaitRedundancy(killedNanos);
        context.revive(List.of(first.node(), second.node()));
        return true;
      }
    }
  }

  /** Its own word counts, and it must have more than a second's work left. */
  private boolean claimResyncer(List<Victim> found) {
    for (StatusMonitor.NodeView view :
        context.monitor.views(Clock.SYSTEM.nanos() - SURGE.toNanos() * 5)) {
      for (Sync sync : view.array().getSyncsList()) {
        if (!sync.getPending()
            && sync.getNode().equals(view.node())
            && sync.getTotalBytes() - sync.getDoneBytes() > SLOW_SYNC_BYTES_PER_SECOND) {
          Victim victim = context.tryClaim(context.node(view.node()));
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
        cluster.settings.level().hasOwner()
            ? context.claimOwner(random)
            : context.claimAny(random)) {
      DrillNode node = victim.node();
      Duration delay = cluster.settings.sessionTimeout().dividedBy(25);
      cluster.note("the link of " + node.name + " is slowed");
      try (var _ = cluster.slowLink.begin()) {
        node.link.delay(delay);
        var change =
            TuneRequest.newBuilder()
                .setArray(DrillCluster.ARRAY)
                .setSyncMinBytesPerSecond(
                    FaultContext.SYNC_BYTES_PER_SECOND - random.nextInt(1, 1 << 20));
        var _ = AdminGrpc.newFutureStub(node.process.channel()).tune(change.build());
        if (cluster.within(AIMING_LIMIT, () -> holdsToken(node))) {
          Thread.sleep(delay.multipliedBy(random.nextInt(5)));
        }
        node.link.cut();
      }
      node.process.kill();
      long killedNanos = Clock.SYSTEM.nanos();
      boolean hit = holdsToken(node);
      node.link.delay(Duration.ZERO);
      node.link.mend();
      var _ = context.injected(hit ? "kill-token-holder" : "kill-node", node.name);
      recover(node, killedNanos);
      return hit;
    }
  }

  private boolean holdsToken(DrillNode node) throws IOException {
    try {
      for (DrillNode witness : context.survivors().stream().limit(1).toList()) {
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
      cluster.note("no list of locks: " + e.getMessage());
    }
    return false;
  }

  /** In chaos a miss is just another kill. */
  private void aim(String what, Shot shot) throws IOException, InterruptedException {
    for (int tries = 1; !shot.fire() && !context.chaos; tries++) {
      if (tries == AIMING_TRIES) {
        throw new IOException("could not hit " + what + " in " + tries + " tries");
      }
    }
  }

  void killAll() throws IOException, InterruptedException {
    List<Victim> victims = context.claimAll();
    List<DrillNode> nodes = victims.stream().map(Victim::node).toList();
    boolean all = nodes.size() == cluster.nodes.size();
    surge(nodes);
    long killedNanos = Clock.SYSTEM.nanos();
    try (var _ = all ? cluster.outage.begin() : new FaultPeriods().begin()) {
      // All are signalled before any is waited for.
      nodes.forEach(
          node ->
              ProcessHandle.of(node.process.process().pid())
                  .ifPresent(ProcessHandle::destroyForcibly));
      nodes.forEach(node -> node.process.kill());
      nodes.forEach(node -> node.surging = false);
      var _ = context.injected(all ? "kill-all" : "kill-all-but-one", nodes.size() + " nodes");
      context.revive(nodes);
    }
    if (all) {
      context.tally.outageStall.since(killedNanos);
    }
    victims.forEach(Victim::close);
    context.awaitRedundancy(killedNanos);
  }

  void freezeNode() throws IOException, InterruptedException {
    freeze(context.claimAny(random), "freeze-node");
  }

  void freezeOwner() throws IOException, InterruptedException {
    freeze(context.claimOwner(random), "freeze-owner");
  }

  private void freeze(Victim victim, String fault) throws IOException, InterruptedException {
    try (victim) {
      DrillNode node = victim.node();
      surge(List.of(node));
      node.process.freeze();
      node.surging = false;
      long frozenNanos = context.injected(fault, node.name);
      outlast(node, frozenNanos);
      cluster.say(
          "    " + node.name + (node.process.isRunning() ? " wakes" : " was killed by a peer"));
      node.process.thaw();
      rejoin(node, frozenNanos);
    }
  }

  void cutOffNode() throws IOException, InterruptedException {
    try (Victim victim = context.claimAny(random)) {
      DrillNode node = victim.node();
      node.link.cut();
      long cutNanos = context.injected("cut-zookeeper", node.name);
      outlast(node, cutNanos);
      node.link.mend();
      rejoin(node, cutNanos);
    }
  }

  /** Until the node is fenced and the others have had time to overwrite what it was writing. */
  private void outlast(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    if (context.chaos && random.nextInt(3) == 0) {
      cluster.pause(aroundSessionTimeout());
    } else {
      context.awaitFenced(node, faultNanos);
      context.awaitRedundancy(faultNanos);
      cluster.pause(Duration.ofSeconds(1));
    }
  }

  /** A lease from before the fault must not pass for a return. */
  private void rejoin(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    awaitLeasesOver(faultNanos);
    context.revive(List.of(node));
  }

  private void awaitLeasesOver(long faultNanos) throws IOException, InterruptedException {
    cluster.pause(cluster.settings.sessionTimeout().minusNanos(Clock.SYSTEM.nanos() - faultNanos));
  }

  private Duration aroundSessionTimeout() {
    return cluster.settings.sessionTimeout().multipliedBy(random.nextInt(20, 130)).dividedBy(100);
  }

  void restartZooKeeper() throws IOException, InterruptedException {
    if (context.chaos) {
      stopZooKeeperFor(random.nextBoolean() ? Duration.ZERO : aroundSessionTimeout());
    } else {
      stopZooKeeperFor(Duration.ZERO);
      stopZooKeeperFor(cluster.settings.sessionTimeout().plusSeconds(1));
    }
  }

  private void stopZooKeeperFor(Duration time) throws IOException, InterruptedException {
    long killedNanos;
    try (var _ = cluster.outage.begin()) {
      ScratchServer server = cluster.cluster.zooKeeper();
      server.kill();
      killedNanos = context.injected("restart-zookeeper", "after " + time.toMillis() + " ms");
      cluster.pause(time);
      server.start();
      server.awaitReady();
      awaitLeasesOver(killedNanos);
      long sinceNanos = Clock.SYSTEM.nanos();
      cluster.await(
          "the nodes to serve after ZooKeeper's restart",
          () ->
              context.survivors().stream()
                  .allMatch(node -> context.monitor.view(node.name, sinceNanos).isPresent()));
    }
    context.awaitRedundancy(killedNanos);
  }

  void rollingRestart() throws IOException, InterruptedException {
    for (DrillNode node : context.targets()) {
      context.yieldToRebuild();
      try (var _ = context.claim(List.of(node))) {
        long stoppedNanos = context.injected("stop-node", node.name);
        try (var _ = node.leaving.begin()) {
          int status = node.process.stop();
          if (status != 0) {
            throw new IOException(node.name + " ended with status " + status + " on SIGTERM");
          }
        }
        context.awaitRedundancy(stoppedNanos);
        context.revive(List.of(node));
      }
    }
  }
}
