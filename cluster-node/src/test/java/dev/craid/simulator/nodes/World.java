package dev.craid.simulator.nodes;

import dev.craid.disk.IoLoops;
import dev.craid.lock.testing.TestZooKeeper;
import dev.craid.proto.Event;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.disks.Storage;
import dev.craid.simulator.judge.Damage;
import dev.craid.simulator.judge.History;
import dev.craid.simulator.judge.Patience;
import dev.craid.simulator.judge.Shape;
import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.plan.Setup;
import dev.craid.simulator.report.Coverage;
import dev.craid.simulator.report.Timeline;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BiConsumer;
import java.util.stream.IntStream;

/** One cluster: its ZooKeeper, disks and hosts, and the judge's records of it. */
public final class World implements AutoCloseable {
  public static final String ARRAY = "vm";

  /** ZooKeeper's sessions, and so the leases, keep real time. */
  public static final Duration SESSION_TIMEOUT = Duration.ofSeconds(2);

  public final Setup setup;
  public final Pace pace;
  public final Timeline timeline;
  public final Coverage coverage;
  public final Lookout lookout = new Lookout(this);
  public final Storage storage;
  public final Disks disks;
  public final Damage damage;
  public final History history;
  public final List<Host> hosts;
  public final TestZooKeeper zooKeeper;

  /** Disks that were put back to an old state, which no bitmap can bring up to date. */
  public final Set<Medium> rolledBack = ConcurrentHashMap.newKeySet();

  private final List<BiConsumer<NodeRun, Event>> listeners = new CopyOnWriteArrayList<>();
  private boolean closed;

  /** The loops are those of the hosts. */
  public World(Plan plan, List<IoLoops> loops, Pace pace, Timeline timeline, Coverage coverage)
      throws IOException {
    this.pace = pace;
    this.timeline = timeline;
    this.coverage = coverage;
    setup = plan.setup();
    hosts =
        IntStream.range(0, setup.nodes())
            .mapToObj(number -> new Host("n" + (number + 1), loops.get(number), pace))
            .toList();
    storage = new Storage(setup.reservations(), plan.seed(), lookout);
    disks = Disks.create(setup, storage, loops.getFirst(), plan.seed());
    Shape shape =
        Shape.of(disks.all().stream().filter(disk -> disk.superblock().isPresent()).toList());
    damage = new Damage(setup);
    damage.reset(shape, disks.all());
    history =
        new History((int) (shape.layout().arraySizeBytes() / Medium.SECTOR), damage, timeline);
    zooKeeper = TestZooKeeper.start();
    onEvent(lookout::saw);
  }

  public Patience patience() {
    return new Patience(timeline, () -> pace.speed() / Pace.FULL_SPEED, zooKeeper::lastZxid);
  }

  /** The listener hears the events of living processes. */
  public void onEvent(BiConsumer<NodeRun, Event> listener) {
    listeners.add(listener);
  }

  public List<NodeRun> processes() {
    return hosts.stream().flatMap(host -> host.process().stream()).toList();
  }

  /** Starts a process, unless the host has one. It joins in the background. */
  public synchronized void start(Host host) {
    if (closed || host.isHeldDown() || host.process().isPresent()) {
      return;
    }
    NodeRun process;
    try {
      process = new NodeRun(this, host);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    process.arrays.events().watch(event -> tell(process, event));
    host.setProcess(process);
    timeline.note(host + " starts");
    Thread.startVirtualThread(process::start);
  }

  /** As {@code kill -9}. ZooKeeper notices that at once, or when the session times out. */
  public synchronized void kill(List<NodeRun> victims, boolean noticedAtOnce) {
    bury(die(victims), noticedAtOnce);
  }

  /** All hosts stop, and the disks lose their caches. {@code meanwhile} runs in the dark. */
  public synchronized void cutPower(boolean noticedAtOnce, Runnable meanwhile) {
    List<NodeRun> victims = die(processes());
    history.powerCut();
    storage.cutPower();
    meanwhile.run();
    bury(victims, noticedAtOnce);
  }

  public synchronized void restartZooKeeper() {
    if (!closed) {
      zooKeeper.restart();
    }
  }

  /** Freezes the process, if it is still there. Its death thaws its host. */
  public synchronized boolean freeze(NodeRun process) {
    return !process.user.isDead() && process.host.freeze();
  }

  @Override
  public synchronized void close() {
    closed = true;
    kill(processes(), true);
    zooKeeper.close();
  }

  private List<NodeRun> die(List<NodeRun> victims) {
    synchronized (history) {
      List<NodeRun> alive = victims.stream().filter(victim -> !victim.user.isDead()).toList();
      alive.forEach(victim -> victim.user.die());
      return alive;
    }
  }

  private void bury(List<NodeRun> victims, boolean noticedAtOnce) {
    for (NodeRun victim : victims) {
      victim.bury(noticedAtOnce);
      victim.host.setProcess(null);
    }
  }

  private void tell(NodeRun process, Event event) {
    if (!process.user.isDead()) {
      listeners.forEach(listener -> listener.accept(process, event));
    }
  }
}
