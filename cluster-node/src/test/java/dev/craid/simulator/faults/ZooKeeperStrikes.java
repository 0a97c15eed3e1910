package dev.craid.simulator.faults;

import dev.craid.lock.testing.FaultProxy;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.World;
import java.util.List;

/** What happens between the nodes and ZooKeeper. */
final class ZooKeeperStrikes {
  private static final int SESSION_MILLIS = (int) World.SESSION_TIMEOUT.toMillis();

  private ZooKeeperStrikes() {}

  /** Some cuts end around the moment at which the sessions do. */
  static void cut(Strike strike) {
    List<NodeRun> victims =
        strike.dice.oneIn(4) ? strike.world.processes() : strike.process().stream().toList();
    int millis =
        strike.dice.oneIn(3)
            ? strike.dice.between(SESSION_MILLIS / 2, SESSION_MILLIS * 5 / 4)
            : strike.dice.between(10, 300);
    if (!victims.isEmpty()) {
      strike.tell("%s for %d ms".formatted(victims, millis));
      victims.forEach(NodeRun::cutLink);
      strike.pauseInRealTime(millis);
      victims.forEach(NodeRun::healLink);
    }
  }

  /** The operator's request makes sure that there is a reply to lose. */
  static void loseReply(Strike strike, Operator operator) {
    NodeRun victim = strike.process().orElse(null);
    if (victim != null) {
      int nth = strike.dice.between(1, 4);
      strike.tell("write %d of %s".formatted(nth, victim));
      if (strike.dice.oneIn(4)) {
        victim.link.dropRequest(nth, FaultProxy.WRITES);
      } else {
        victim.link.dropReply(nth, FaultProxy.WRITES);
      }
      var _ =
          operator.ask(
              victim, "tune", (admin, reply) -> admin.tune(Operator.tuning().build(), reply));
      strike.atRoundsEnd(() -> victim.link.dropReply(0));
    }
  }

  static void expire(Strike strike, List<NodeRun> victims) {
    if (!victims.isEmpty()) {
      strike.tell(victims.toString());
      victims.forEach(NodeRun::cutLink);
      outlastSessions(strike, victims);
      victims.forEach(NodeRun::healLink);
    }
  }

  static void restart(Strike strike) {
    List<NodeRun> victims = strike.world.processes();
    int millis = strike.dice.oneIn(5) ? SESSION_MILLIS * 5 / 4 : strike.dice.between(1, 300);
    strike.tell("away for %d ms".formatted(millis));
    victims.forEach(NodeRun::cutLink);
    strike.world.restartZooKeeper();
    strike.pauseInRealTime(millis);
    victims.forEach(NodeRun::healLink);
  }

  /**
   * With file locks a session can end at once, as if the node's clock had stood still. A preempted
   * node can still read, and only its lease stops that, so there the whole time must pass.
   */
  static void outlastSessions(Strike strike, List<NodeRun> cutOff) {
    if (strike.world.setup.reservations()) {
      strike.pauseInRealTime(SESSION_MILLIS);
    }
    cutOff.forEach(NodeRun::expireSessions);
  }
}
