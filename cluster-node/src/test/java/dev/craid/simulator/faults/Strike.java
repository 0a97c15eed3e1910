package dev.craid.simulator.faults;

import dev.craid.simulator.disks.DiskRequest;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.judge.Patience;
import dev.craid.simulator.nodes.Host;
import dev.craid.simulator.nodes.Lookout;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.Pace;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.plan.Dice;
import dev.craid.simulator.plan.PlannedFault;
import java.util.List;
import java.util.Optional;
import java.util.Queue;

/** One fault as it happens: whom it hits, and for how long. Used by the fault's own thread. */
final class Strike {
  final World world;
  final Dice dice;

  private final PlannedFault fault;
  private final Lookout.Sighting sighting;
  private final Runnable counted;
  private final Queue<Runnable> atRoundsEnd;
  private boolean keepsMoment;

  Strike(
      World world,
      PlannedFault fault,
      Lookout.Sighting sighting,
      Runnable counted,
      Queue<Runnable> atRoundsEnd) {
    this.world = world;
    this.fault = fault;
    this.sighting = sighting;
    this.counted = counted;
    this.atRoundsEnd = atRoundsEnd;
    dice = new Dice(fault.seed());
  }

  /** Mostly the host that is at the moment which the fault was aimed at. */
  Host host() {
    Host any = dice.pick(world.hosts);
    boolean other = dice.oneIn(4);
    return world.hosts.stream()
        .filter(host -> !other && host.name.equals(sighting.host()))
        .findFirst()
        .orElse(any);
  }

  /** That of {@link #host}, or else another. */
  Optional<NodeRun> process() {
    return host().process().or(() -> world.processes().stream().findFirst());
  }

  /** Mostly one member of the array, sometimes two, and sometimes every disk. */
  List<Medium> disks() {
    List<Medium> members = List.copyOf(world.damage.shape().members());
    List<Medium> any =
        dice.some(dice.oneIn(5) ? world.disks.all() : members, dice.oneIn(6) ? 2 : 1);
    if (dice.oneIn(8)) {
      return world.disks.all();
    }
    return dice.oneIn(2) ? any : request().map(hit -> List.of(hit.medium())).orElse(any);
  }

  Optional<DiskRequest> request() {
    return sighting.request();
  }

  /** The fault has found something to hit, and counts. */
  void tell(String what) {
    world.timeline.note("FAULT %s: %s".formatted(fault, what));
    counted.run();
  }

  /** For ZooKeeper, which keeps real time whatever the pace. */
  void pauseInRealTime(int millis) {
    pause(0);
    Patience.sleep(millis);
  }

  /** Lets the moment pass, and waits for this much real time at full speed. */
  void pause(int millis) {
    if (!keepsMoment) {
      release();
    }

    Patience.sleep(world.pace.stretch(millis));
  }

  /** Shorter than a member's time limit, longer than that, or longer than all patience. */
  int someMillis() {
    int limit = world.setup.memberTimeoutSeconds() * 1000 / Pace.FULL_SPEED;
    return dice.oneIn(25)
        ? 12 * limit
        : dice.oneIn(3) ? dice.between(5, limit) : dice.between(limit, 4 * limit);
  }

  /** The request that marks the moment stays on its way until the fault is over. */
  void keepMoment() {
    keepsMoment = true;
  }

  void atRoundsEnd(Runnable action) {
    atRoundsEnd.add(action);
  }

  void release() {
    sighting.released().complete(true);
  }
}
