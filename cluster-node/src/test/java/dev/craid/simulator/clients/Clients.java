package dev.craid.simulator.clients;

import dev.craid.disk.IoLoop;
import dev.craid.proto.Event;
import dev.craid.simulator.judge.History;
import dev.craid.simulator.judge.Write;
import dev.craid.simulator.nodes.Host;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.plan.Dice;
import dev.craid.simulator.report.RecoveryPath;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Request;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Queue;

/**
 * The clients of a cluster, with two connections to each node. A sector's writer moves between
 * nodes as soon as the manual allows it: after an answer, or after the old node is fenced.
 */
public final class Clients {
  private static final int CONNECTIONS_PER_NODE = 2;
  private static final int MAX_WAITING = 4;
  private static final int RECENT_WRITES = 32;

  private final World world;
  private final History history;
  private final Dice dice;
  private final List<Connection> connections = new ArrayList<>();
  private final int[] recentSectors = new int[RECENT_WRITES];
  private final Queue<Write> toRepeat = new ArrayDeque<>();
  private int opened;

  public Clients(World world, long seed) {
    this.world = world;
    history = world.history;
    dice = new Dice(seed);
    world.onEvent(this::saw);
  }

  /** Sends a few requests, half of them to where recent writes went. */
  public void sendSome() {
    Host host;
    int which;
    synchronized (history) {
      host = dice.pick(world.hosts);
      which = dice.below(CONNECTIONS_PER_NODE);
    }
    connection(host, which).ifPresent(this::sendSome);
  }

  /** Empty while the host exports nothing. */
  public Optional<Connection> connection(Host host, int which) {
    NodeRun process = host.process().orElse(null);
    synchronized (history) {
      Export export =
          process == null || process.user.isDead() ? null : process.export().orElse(null);
      if (export == null) {
        return Optional.empty();
      }
      connections.removeIf(Connection::isFinished);
      var open = new ArrayList<Connection>();
      for (Connection old : connections) {
        if (old.export.equals(export)) {
          if (old.isUsable()) {
            open.add(old);
          } else if (old.isAbandoned()) {
            return Optional.empty(); // A node that was fenced has yet to drop its clients.
          }
        } else if (old.process.host.equals(host)) {
          moveOn(old, process); // A node serves anew only once its past is fenced.
        }
      }
      if (which < open.size()) {
        return Optional.of(open.get(which));
      }
      List<IoLoop> loops = host.loops.all();
      connections.add(
          new Connection(world, process, export, loops.get(opened++ % loops.size()), this::giveUp));
      return Optional.of(connections.getLast());
    }
  }

  /** The client closes its connections to the node, and will open new ones. */
  public void hangUp(Host host) {
    synchronized (history) {
      connections.stream()
          .filter(each -> each.process.host.equals(host) && each.isUsable())
          .forEach(Connection::close);
    }
  }

  /** Describes a request that a node has not ended. */
  public Optional<String> waiting() {
    synchronized (history) {
      return connections.stream()
          .filter(each -> each.waiting() > 0)
          .findFirst()
          .map(Connection::describeWaiting);
    }
  }

  /** The array is at rest, so the writes of closed connections have ended too. */
  public void forgetClosed() {
    synchronized (history) {
      connections.stream().filter(each -> !each.isUsable()).forEach(each -> each.abandon(null));
      toRepeat.clear();
    }
  }

  private void sendSome(Connection connection) {
    synchronized (history) {
      Write old = toRepeat.poll();
      if (old != null) {
        var _ = connection.send(Request.Kind.WRITE, old.firstSector, old.sectors, false);
      }
      for (int left = dice.between(1, 3); left > 0 && connection.waiting() < MAX_WAITING; left--) {
        int roll = dice.below(100);
        int first =
            dice.oneIn(2)
                ? recentSectors[dice.below(RECENT_WRITES)]
                : dice.below(history.sectors());
        int sectors = Math.min(dice.of(1, 3, 8, 8, 16, 24, 64), history.sectors() - first);
        if (roll < world.setup.flushPercent()) {
          var _ = connection.send(Request.Kind.FLUSH, 0, 0, false);
        } else if (roll < world.setup.flushPercent() + world.setup.writePercent()) {
          recentSectors[dice.below(RECENT_WRITES)] = first;
          Request.Kind kind = dice.oneIn(20) ? Request.Kind.WRITE_ZEROES : Request.Kind.WRITE;
          var _ = connection.send(kind, first, Math.min(sectors, dice.of(8, 24)), dice.oneIn(8));
        } else {
          var _ = connection.send(Request.Kind.READ, first, sectors, false);
        }
      }
    }
  }

  /**
   * An event names a node and not its incarnation, so only a loss seen since the opening counts.
   */
  private void saw(NodeRun witness, Event event) {
    synchronized (history) {
      for (Connection connection : connections) {
        boolean named = connection.process.host.name.equals(event.getNode());
        if (named && event.getName().equals("NodeLost")) {
          connection.sawLoss.add(witness);
        } else if (named && event.getName().equals("NodeJoined")) {
          connection.sawLoss.remove(witness);
        } else if (named
            && event.getName().equals("NodeFenced")
            && connection.sawLoss.contains(witness)) {
          moveOn(connection, witness);
        } else if (event.getName().equals("NewArray")
            && connection.process.equals(witness)
            && connection.isUsable()) {
          world.coverage.reached(RecoveryPath.REJOIN_WITH_CLIENTS);
        }
      }
    }
  }

  /** Half of these ranges are written again at once, so that a late write has something to undo. */
  private void giveUp(Write write) {
    if (dice.oneIn(2)) {
      toRepeat.add(write);
    }
  }

  private void moveOn(Connection connection, NodeRun witness) {
    if (connection.abandon(witness)) {
      world.timeline.note("clients leave their writes at %s behind".formatted(connection.process));
      world.coverage.reached(RecoveryPath.CLIENT_MOVED_AFTER_FENCE);
    }
  }
}
