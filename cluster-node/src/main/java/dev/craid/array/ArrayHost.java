package dev.craid.array;

import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeConfig;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.membership.ZooKeeperLink;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.lock.LockInfo;
import dev.craid.md.FormatException;
import dev.craid.md.Superblock;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Lock;
import dev.craid.proto.NodeStatus;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.ArrayNames;
import dev.craid.support.error.Refusal;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import io.micrometer.core.instrument.MeterRegistry;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The arrays of one node. */
public final class ArrayHost implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ArrayHost.class);

  private final NodeContext node;
  private final ArrayMeters meters;
  private final Map<UUID, ArrayRunner> runners = new ConcurrentHashMap<>();
  private volatile boolean started;
  private boolean closed;

  public ArrayHost(
      NodeConfig config, Clock clock, IoLoops loops, DiskOpener opener, MeterRegistry registry) {
    var io = new BlockingIo(loops.control());
    node =
        new NodeContext(
            config,
            clock,
            loops,
            io,
            new DeviceScanner(config.devices(), opener, io, clock, config.memberTimeout()),
            new ZooKeeperLink(config.zookeeper()),
            new EventLog(clock),
            registry);
    meters = new ArrayMeters(node, runners);
  }

  /**
   * Assembles every array in the device list. Throws if there are some, and none can run. Otherwise
   * those that are refused are tried again.
   */
  public void start() throws IOException, InterruptedException {
    DeviceScanner.Scan scan = node.scanner().scan();
    requireReadable(scan);
    node.zookeeper().connect();
    Collection<Superblock> arrays = arraysIn(scan);
    var refusals = new ArrayList<IOException>();
    var starting = new ArrayList<ArrayRunner>();
    for (Superblock array : arrays) {
      long namesakes =
          arrays.stream().filter(other -> other.shortName().equals(array.shortName())).count();
      starting.add(launch(array, scan, namesakes > 1, false));
    }
    for (ArrayRunner runner : starting) {
      try {
        runner.awaitReady();
      } catch (Refusal e) {
        refusals.add(e);
      }
    }
    if (!arrays.isEmpty() && refusals.size() == arrays.size()) {
      throw refusals.getFirst();
    }
    scan.problems().values().forEach(problem -> LOG.warn("{}", problem.getMessage()));
    refusals.forEach(refusal -> LOG.warn("{}", refusal.getMessage()));
    if (arrays.isEmpty()) {
      LOG.warn("the device list holds no array; after craid create, run craid assemble");
    }
    started = true;
  }

  public List<Export> exports() {
    return sorted().stream().flatMap(runner -> runner.export().stream()).toList();
  }

  public NodeStatus status() {
    // In parallel, since each may ask an owner that does not answer.
    List<CompletableFuture<Array>> reports =
        sorted().stream()
            .map(
                runner -> CompletableFuture.supplyAsync(runner::report, Thread::startVirtualThread))
            .toList();
    return NodeStatus.newBuilder()
        .setNode(node.config().name())
        .setLeaseValid(node.zookeeper().hasLease())
        .addAllArrays(reports.stream().map(CompletableFuture::join).toList())
        .build();
  }

  /** Whether clients are being served, and none has to wait for a join. */
  public boolean isReady() {
    return started
        && node.zookeeper().hasLease()
        && runners.values().stream()
            .noneMatch(
                runner -> runner.state() == ArrayState.ARRAY_STATE_JOINING && !runner.isRefused());
  }

  public Clock clock() {
    return node.clock();
  }

  public EventLog events() {
    return node.events();
  }

  public ArrayRunner find(String array) throws Refusal {
    List<ArrayRunner> named = sorted().stream().filter(runner -> runner.isNamed(array)).toList();
    return only(
        array,
        named.size() > 1 ? named.stream().filter(ArrayRunner::isRunning).toList() : named,
        "");
  }

  /** The export that another node asks for by its secret name. Never blocks. */
  public Optional<Export> peerExport(String name) {
    return runners.values().stream()
        .flatMap(runner -> runner.active().flatMap(array -> array.peerExport(name)).stream())
        .findFirst();
  }

  /** Starts the array here, unless it is running. {@code force} accepts an open write hole. */
  public ArrayRunner assemble(String array, boolean force) throws IOException {
    DeviceScanner.Scan scan = node.scanner().scan();
    Superblock found =
        only(
            array,
            arraysIn(scan).stream().filter(each -> ArrayNames.matches(array, each)).toList(),
            scan.hint());
    for (ArrayRunner known : runners.values()) {
      if (known.name().equals(found.shortName()) && known.isRefused()) {
        known.stop(); // Its own retries make way.
      }
    }
    ArrayRunner runner = launch(found, scan, false, force);
    runner.awaitReady();
    return runner;
  }

  public ArrayRunner stop(String array) throws IOException {
    ArrayRunner runner = find(array);
    runner.stop();
    return runner;
  }

  /** The locks of one array, or with an empty name of all. */
  public List<Lock> locks(String array) throws IOException {
    var locks = new ArrayList<Lock>();
    for (ArrayRunner runner : array.isEmpty() ? sorted() : List.of(find(array))) {
      ArraySession session = runner.session().orElse(null);
      for (LockInfo lock : session == null ? List.<LockInfo>of() : session.cluster().locks()) {
        locks.add(
            Lock.newBuilder()
                .setArray(runner.name())
                .setResource(lock.resource())
                .setNode(lock.owner().name())
                .setGrantedMode(Objects.toString(lock.granted(), ""))
                .setRequestedMode(Objects.toString(lock.requested(), ""))
                .build());
      }
    }
    return locks;
  }

  /** Takes the operator's word that a lost node cannot write. Returns the arrays that waited. */
  public List<String> acknowledgeFence(String lostNode) throws IOException {
    var arrays = new ArrayList<String>();
    boolean isLive = lostNode.equals(node.config().name());
    for (ArrayRunner runner : sorted()) {
      ArraySession session = runner.session().orElse(null);
      if (session != null && session.fencer().acknowledge(lostNode)) {
        arrays.add(runner.name());
      }
      isLive |= runner.peers().stream().anyMatch(peer -> peer.name().equals(lostNode));
    }
    if (arrays.isEmpty()) {
      throw isLive
          ? Refusal.precondition(
              lostNode + " still has its session; only a lost node can be vouched for")
          : Refusal.notFound(
              "no array here waits for a node named %s; it may be fenced already, and craid status lists the nodes"
                  .formatted(lostNode));
    }
    return arrays;
  }

  /** A clean leave from every array. */
  @Override
  public void close() {
    synchronized (this) {
      closed = true;
    }
    try {
      Waits.forEach(runners.values(), runner -> runner::stop);
    } catch (IOException e) {
      LOG.warn("could not leave cleanly: {}", e.getMessage());
    }
    node.zookeeper().close();
  }

  private synchronized ArrayRunner launch(
      Superblock array, DeviceScanner.Scan scan, boolean ambiguous, boolean force) throws Refusal {
    if (closed) {
      throw Refusal.unavailable("the node is shutting down");
    }
    ArrayRunner known = runners.get(array.arrayUuid());
    if (known != null && known.isRunning()) {
      return known;
    }
    var runner = new ArrayRunner(node, array, scan, force);
    boolean nameTaken =
        runners.values().stream()
            .anyMatch(other -> other.isRunning() && other.name().equals(runner.name()));
    runners
        .values()
        .removeIf(other -> !ambiguous && !other.isRunning() && other.name().equals(runner.name()));
    runners.put(array.arrayUuid(), runner);
    try {
      if (ambiguous || nameTaken) {
        throw Refusal.precondition(
            "two arrays in the device list have this name; list the members of only one");
      }
      for (DeviceScanner.Device device : scan.membersOf(array.arrayUuid())) {
        // Assembly decides which of the older ones take part, and checks those.
        if (device.superblock().events() >= array.events()) {
          requireSupported(device);
        }
      }
      meters.register(array);
      runner.start();
    } catch (Refusal e) {
      runner.refuse(e);
    }
    return runner;
  }

  private static void requireSupported(DeviceScanner.Device device) throws Refusal {
    try {
      device.superblock().requireSupported();
      var _ = Layout.of(device.superblock());
    } catch (IOException e) {
      throw Refusal.precondition(device.address() + ": " + e.getMessage());
    }
  }

  /** A disk that is absent leaves an array degraded. One that is named and damaged is a mistake. */
  private void requireReadable(DeviceScanner.Scan scan) throws Refusal {
    for (Map.Entry<String, IOException> problem : scan.problems().entrySet()) {
      String text = String.valueOf(problem.getValue().getMessage());
      boolean named = node.config().devices().isLiteral(problem.getKey());
      if (problem.getValue() instanceof FormatException && (named || scan.devices().isEmpty())) {
        throw Refusal.precondition(
            text
                + "; leave it out of the device list, or erase it with craid zero-superblock --force");
      }
      if (named && scan.devices().isEmpty()) {
        throw Refusal.notFound(text);
      }
    }
  }

  private List<ArrayRunner> sorted() {
    return runners.values().stream().sorted(Comparator.comparing(ArrayRunner::name)).toList();
  }

  /** The freshest superblock of each array. */
  private static Collection<Superblock> arraysIn(DeviceScanner.Scan scan) {
    var arrays = new LinkedHashMap<UUID, Superblock>();
    for (DeviceScanner.Device device : scan.devices()) {
      arrays.merge(
          device.superblock().arrayUuid(),
          device.superblock(),
          (one, other) -> one.events() >= other.events() ? one : other);
    }
    return arrays.values();
  }

  private <T> T only(String array, List<T> matches, String hint) throws Refusal {
    if (matches.size() > 1) {
      throw Refusal.precondition(
          "several arrays are named %s; name one by its UUID".formatted(array));
    }
    if (matches.isEmpty()) {
      throw Refusal.notFound(
          "%s has no array named %s%s; craid status lists its arrays"
              .formatted(node.config().name(), array, hint));
    }
    return matches.getFirst();
  }
}
