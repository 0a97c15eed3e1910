package dev.craid.simulator.faults;

import dev.craid.simulator.clients.Clients;
import dev.craid.simulator.disks.PathFault;
import dev.craid.simulator.judge.Patience;
import dev.craid.simulator.nodes.Host;
import dev.craid.simulator.nodes.Lookout;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.plan.FaultKind;
import dev.craid.simulator.plan.Moment;
import dev.craid.simulator.plan.PlannedFault;
import dev.craid.support.volume.Request;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Optional;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** Faults that overlap, under load. Each waits a little for its moment, and then runs by itself. */
public final class Round {
  private static final int AIM_MILLIS = 200;
  private static final int LOAD_PAUSE_MILLIS = 8;

  private final World world;
  private final Clients clients;
  private final Operator operator;
  private final Set<FaultKind> struck = EnumSet.noneOf(FaultKind.class);
  private final List<Thread> running = new ArrayList<>();
  private final Queue<Runnable> atEnd = new ConcurrentLinkedQueue<>();

  public Round(World world, Clients clients, Operator operator) {
    this.world = world;
    this.clients = clients;
    this.operator = operator;
  }

  /** Returns when the last fault has begun. */
  public void begin(List<PlannedFault> faults) {
    for (PlannedFault fault : faults) {
      var sighted = world.lookout.aimAt(fault.moment());
      int millis =
          fault.moment() == Moment.ANY ? Math.floorMod(fault.seed(), AIM_MILLIS / 2) : AIM_MILLIS;
      var unaimed = new Lookout.Sighting("", Optional.empty(), new CompletableFuture<>());
      var begun = new CompletableFuture<Boolean>();
      running.add(
          Thread.startVirtualThread(
              () -> {
                Lookout.Sighting sighting =
                    sighted
                        .completeOnTimeout(
                            unaimed, world.pace.stretch(millis), TimeUnit.MILLISECONDS)
                        .join();
                begun.complete(true);
                run(fault, sighting, sighting.equals(unaimed) ? Moment.ANY : fault.moment());
              }));
      do {
        clients.sendSome();
      } while (!begun
          .copy()
          .completeOnTimeout(false, loadPauseMillis(), TimeUnit.MILLISECONDS)
          .join());
    }
  }

  /** Keeps up the load until the faults have ended. */
  public void finish(Patience patience) {
    while (running.stream().anyMatch(Thread::isAlive)) {
      clients.sendSome();
      patience.await(loadPauseMillis(), () -> "a node does not end");
    }
    atEnd.forEach(Runnable::run);
    world.timeline.note("the faults have stopped");
  }

  private int loadPauseMillis() {
    return world.pace.stretch(LOAD_PAUSE_MILLIS);
  }

  private void run(PlannedFault fault, Lookout.Sighting sighting, Moment hit) {
    var strike = new Strike(world, fault, sighting, () -> count(fault.kind(), hit), atEnd);
    try {
      strike(fault.kind(), strike);
    } finally {
      strike.release();
    }
  }

  private synchronized void count(FaultKind kind, Moment hit) {
    world.coverage.fault(kind, hit, struck);
    struck.add(kind);
  }

  private void strike(FaultKind kind, Strike strike) {
    switch (kind) {
      case KILL -> NodeStrikes.kill(strike, operator);
      case INSTANT_RESTART -> NodeStrikes.restartInstantly(strike);
      case FREEZE -> NodeStrikes.freeze(strike);
      case LEAVE -> NodeStrikes.leave(strike);
      case KILL_ALL -> NodeStrikes.killAll(strike);
      case FAST_CLOCK -> NodeStrikes.speedUpClock(strike);
      case CLOCK_JUMP -> NodeStrikes.jumpClock(strike);
      case POWER_CUT -> DiskStrikes.cutPower(strike);
      case BAD_DATA -> DiskStrikes.spoilData(strike);
      case BAD_METADATA -> DiskStrikes.spoilMetadata(strike);
      case WRITE_ERROR -> DiskStrikes.disturb(strike, PathFault.Effect.WRITE_ERROR);
      case FLUSH_ERROR -> DiskStrikes.disturb(strike, PathFault.Effect.FLUSH_ERROR);
      case DEAD_DISK -> DiskStrikes.disturb(strike, PathFault.Effect.DEAD);
      case NO_SPACE -> DiskStrikes.disturb(strike, PathFault.Effect.NO_SPACE);
      case SLOW_DISK -> DiskStrikes.disturb(strike, PathFault.Effect.SLOW);
      case STALL -> DiskStrikes.disturb(strike, PathFault.Effect.STALL);
      case LOST_PATH -> DiskStrikes.disturb(strike, PathFault.Effect.LOST_PATH);
      case SWAPPED_DISK -> DiskStrikes.swap(strike);
      case STALE_DISK -> DiskStrikes.rollBack(strike, operator);
      case ZK_CUT -> ZooKeeperStrikes.cut(strike);
      case ZK_LOST_REPLY -> ZooKeeperStrikes.loseReply(strike, operator);
      case ZK_EXPIRY -> ZooKeeperStrikes.expire(strike, strike.process().stream().toList());
      case ZK_EXPIRY_OF_ALL -> ZooKeeperStrikes.expire(strike, world.processes());
      case ZK_RESTART -> ZooKeeperStrikes.restart(strike);
      case FAIL_MEMBER -> administer(strike, OperatorStrikes::fail);
      case ADD_OR_REMOVE -> administer(strike, OperatorStrikes::addOrRemove);
      case REPLACE -> administer(strike, OperatorStrikes::replace);
      case SYNC_ACTION -> administer(strike, OperatorStrikes::setSyncAction);
      case TUNE -> administer(strike, OperatorStrikes::tune);
      case GROW -> administer(strike, OperatorStrikes::grow);
      case STOP_ARRAY -> administer(strike, OperatorStrikes::stopAndAssemble);
      case LARGE_TRIM -> trim(strike);
      case HANG_UP -> hangUp(strike);
    }
  }

  private void administer(Strike strike, Consumer<OperatorStrikes> request) {
    strike
        .process()
        .ifPresent(through -> request.accept(new OperatorStrikes(strike, operator, through)));
  }

  private void trim(Strike strike) {
    int all = world.history.sectors();
    int sectors = strike.dice.between(all / 8, all);
    int first = strike.dice.between(0, all - sectors);
    clients
        .connection(strike.host(), 0)
        .ifPresent(
            connection -> {
              strike.tell("sectors %d+%d".formatted(first, sectors));
              var _ = connection.send(Request.Kind.DISCARD, first, sectors, false);
            });
  }

  private void hangUp(Strike strike) {
    Host host = strike.host();
    strike.tell("the clients of " + host);
    clients.hangUp(host);
  }
}
