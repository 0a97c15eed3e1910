package dev.craid.simulator.faults;

import dev.craid.simulator.nodes.Host;
import dev.craid.simulator.nodes.NodeRun;
import java.time.Duration;
import java.util.List;

/** What happens to processes and to their hosts' clocks. */
final class NodeStrikes {
  private NodeStrikes() {}

  static void kill(Strike strike, Operator operator) {
    strike
        .process()
        .ifPresent(
            victim -> {
              strike.tell(victim.toString());
              strike.world.kill(List.of(victim), !strike.dice.oneIn(12));
              if (strike.dice.oneIn(3)) {
                operator.vouchFor(victim.host);
              }
              restart(strike, List.of(victim.host), 400);
            });
  }

  static void restartInstantly(Strike strike) {
    Host host = strike.host();
    strike.tell(host.name);
    strike.world.kill(host.process().stream().toList(), !strike.dice.oneIn(8));
    strike.world.start(host);
  }

  /** A frozen node wakes before or after its session has ended, or is killed as it stands. */
  static void freeze(Strike strike) {
    NodeRun victim = strike.process().orElse(null);
    if (victim == null || !strike.world.freeze(victim)) {
      return;
    }
    boolean outlastsSession = !strike.dice.oneIn(3);
    strike.tell(victim + (outlastsSession ? ", past its session" : ""));
    victim.cutLink();
    if (strike.request().filter(hit -> hit.user().equals(victim.user)).isPresent()) {
      strike.keepMoment();
    }
    if (outlastsSession) {
      ZooKeeperStrikes.outlastSessions(strike, List.of(victim));
    }
    strike.pause(strike.dice.between(20, 400));
    if (strike.dice.oneIn(5)) {
      strike.world.timeline.note(victim + " is killed");
      strike.world.kill(List.of(victim), true);
      strike.world.start(victim.host);
    } else if (!victim.user.isDead()) {
      strike.world.timeline.note(victim + " wakes");
      victim.host.thaw();
      victim.healLink();
    }
  }

  static void leave(Strike strike) {
    NodeRun victim = strike.process().orElse(null);
    if (victim != null) {
      strike.tell(victim.toString());
      strike.release();
      victim.arrays.close();
      strike.world.kill(List.of(victim), true);
      restart(strike, List.of(victim.host), 200);
    }
  }

  static void killAll(Strike strike) {
    strike.tell("every node");
    strike.world.kill(strike.world.processes(), !strike.dice.oneIn(12));
    restart(strike, strike.world.hosts, 60);
  }

  static void speedUpClock(Strike strike) {
    Host host = strike.host();
    strike.tell(host.name);
    host.clock.setHaste(strike.dice.between(2, 5));
    strike.pause(strike.someMillis());
    host.clock.setHaste(1);
  }

  static void jumpClock(Strike strike) {
    Host host = strike.host();
    Duration by =
        Duration.ofSeconds(strike.dice.of(20, 3600, 40_000_000) * strike.dice.of(1L, -1L));
    strike.tell("%s by %d s".formatted(host, by.toSeconds()));
    host.clock.jump(by);
  }

  /** In any order, with pauses of up to this length. */
  static void restart(Strike strike, List<Host> hosts, int mostMillis) {
    for (Host host : strike.dice.some(hosts, hosts.size())) {
      strike.pause(strike.dice.below(mostMillis));
      strike.world.start(host);
    }
  }
}
