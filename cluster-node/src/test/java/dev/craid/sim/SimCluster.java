package dev.craid.sim;

import static dev.craid.sim.Shared.LOOPS;
import static dev.craid.sim.Shared.ZOOKEEPER;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.array.session.NodeConfig;
import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.fence.FencePolicy;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.open.DeviceList;
import dev.craid.lock.LockClient;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.lock.testing.FaultProxy;
import dev.craid.md.Superblock;
import dev.craid.proto.MemberState;
import dev.craid.raid.layout.Layout;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Job;
import dev.craid.support.time.Clock;
import dev.craid.tools.offline.ArrayCreator;
import dev.craid.tools.offline.ArraySpec;
import dev.craid.tools.scratch.FreePorts;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.UnaryOperator;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.ZKUtil;
import org.apache.zookeeper.ZooKeeper;
import org.awaitility.Awaitility;

/** A cluster in this JVM: real engines and a real ZooKeeper, on disks that can be broken. */
public final class SimCluster implements AutoCloseable {
  public static final String ARRAY = "vm";
  public static final int CHUNK = 64 << 10;
  public static final int SIZE = 16 * CHUNK;
  public static final String A = "/sim/a";
  public static final String B = "/sim/b";
  public static final String C = "/sim/c";
  public static final String D = "/sim/d";

  public static final String JOURNAL = "/sim/j";

  private static final Duration DEADLINE = Duration.ofSeconds(60);

  public final SimDisks rack = new SimDisks();
  public final Ledger ledger;
  public Duration memberTimeout = Duration.ofSeconds(30);
  public Duration sessionTimeout = Duration.ofSeconds(30);

  /** For the nodes that are started from now on. ZooKeeper's sessions keep real time. */
  public Clock clock = Clock.SYSTEM;

  public FencePolicy fence = new FencePolicy(false, null);
  public boolean heals;
  public long syncMaxBytesPerSecond;
  public boolean acceptStale;
  public boolean startDirtyDegraded;
  public boolean discardsAreSafe;

  private final String root = "/rig-" + UUID.randomUUID();
  private final List<SimNode> nodes = new CopyOnWriteArrayList<>();
  private final List<FaultProxy> proxies = new ArrayList<>();
  private int starts;

  /** Four disks of noise. */
  public SimCluster() {
    ledger = new Ledger(4 * SIZE);
    List.of(A, B, C, D).forEach(disk -> rack.putNoise(disk, SIZE));
  }

  /** Disks /sim/0 and on, with room for 2 MiB of metadata before SIZE of noise, and a journal. */
  public static SimCluster ofParity(int members) {
    var rig = new SimCluster(new Trace.Cut("", Map.of(), new Ledger(members * SIZE)));
    for (int number = 0; number < members; number++) {
      rig.rack.putNoise(disk(number), SIZE + SimDisks.DATA_OFFSET);
    }
    rig.rack.put(JOURNAL, new byte[5 << 20]);
    return rig;
  }

  public static String disk(int number) {
    return "/sim/" + number;
  }

  public SimCluster(Trace.Cut cut) {
    ledger = cut.ledger();
    cut.disks().forEach(rack::put);
  }

  public static void until(String what, Callable<Boolean> condition) {
    Awaitility.await(what)
        .atMost(DEADLINE)
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(3))
        .until(condition);
  }

  public static <T> T result(Future<T> future) {
    try {
      return future.get(DEADLINE.toSeconds(), TimeUnit.SECONDS);
    } catch (ExecutionException e) {
      throw e.getCause() instanceof RuntimeException cause
          ? cause
          : new CompletionException(e.getCause());
    } catch (InterruptedException | TimeoutException e) {
      throw new AssertionError("no answer", e);
    }
  }

  public static CompletableFuture<?> inBackground(Job job) {
    return CompletableFuture.runAsync(
        () -> {
          try {
            job.run();
          } catch (IOException e) {
            throw new UncheckedIOException(e);
          }
        },
        task -> Thread.ofVirtual().start(task));
  }

  /** Bits are cleared only where a test asks for that. */
  public static ArraySpec spec(String level, String... members) {
    return new ArraySpec(ARRAY, level, List.of(members))
        .bitmapChunkBytes((long) CHUNK)
        .delaySeconds(3600);
  }

  public void create(ArraySpec spec) throws IOException {
    new ArrayCreator(rack.opener("create"), io()).create(spec);
  }

  /**
   * Starts nodes n1, n2, ... on a new array, and returns when it is in sync and written all over.
   */
  public List<SimNode> running(int count, ArraySpec spec) throws IOException {
    create(spec);
    SimNode first = start("n1");
    first.awaitIdle();
    first.write(0, (int) first.status().getSizeBytes());
    first.flush();
    stop(first); // A clean leave clears its bits.
    var started = new ArrayList<SimNode>();
    for (int number = 1; number <= count; number++) {
      started.add(start("n" + number));
    }
    started.forEach(SimNode::awaitIdle);
    rack.takeLog();
    return started;
  }

  public SimNode start(String name) throws IOException {
    return start(name, ZOOKEEPER.connectString());
  }

  public String nextId(String name) {
    return name + "#" + starts;
  }

  /** For a node whose start has not returned yet. */
  public boolean isJoining(String id) {
    return nodes.stream()
        .anyMatch(node -> node.id.equals(id) && node.events().contains("NodeLost"));
  }

  /** Deletes all that this cluster has in ZooKeeper. No node may be connected. */
  public void wipeZooKeeper() throws IOException, InterruptedException, KeeperException {
    try (var client = new ZooKeeper(ZOOKEEPER.connectString(), 30_000, _ -> {})) {
      for (String path : ZKUtil.listSubTreeBFS(client, root).reversed()) {
        try {
          client.delete(path, -1);
        } catch (KeeperException.NoNodeException _) {
          // It went with its session.
        }
      }
    }
  }

  /** A link to ZooKeeper that can be cut. */
  public FaultProxy proxy() {
    proxies.add(FaultProxy.to(ZOOKEEPER.port()));
    return proxies.getLast();
  }

  public SimNode start(String name, String zookeeper) throws IOException {
    String id = nextId(name);
    starts++;
    var settings = ZooKeeperSettings.of(zookeeper, sessionTimeout).withRootPath(root);
    var config =
        new NodeConfig(
            name,
            settings,
            DeviceList.of(rack.names()),
            CacheMode.NONE,
            fence,
            memberTimeout,
            syncMaxBytesPerSecond,
            acceptStale,
            startDirtyDegraded,
            discardsAreSafe,
            heals,
            new SimDialer(FreePorts.take().getPort()));
    var node = new SimNode(this, id, config, clock);
    nodes.add(node);
    Set<Long> before = ZOOKEEPER.sessions();
    try {
      node.host.start();
    } catch (InterruptedException e) {
      throw new AssertionError(e);
    } catch (IOException e) {
      stop(node);
      throw e;
    }
    node.sessions.addAll(ZOOKEEPER.sessions());
    node.sessions.removeAll(before);
    return node;
  }

  /** Joins the array's lockspace with the first release's card, and takes no lock. */
  public AutoCloseable joinAsReleased(String name) throws Exception {
    var client =
        LockClient.connect(
            ZooKeeperSettings.of(ZOOKEEPER.connectString(), sessionTimeout).withRootPath(root),
            DEADLINE);
    var incarnation = new Incarnation(clock);
    DlmCluster cluster =
        DlmCluster.join(
            client,
            nodes.getFirst().engine().metadata().roster().superblock().arrayUuid(),
            name,
            Peer.newCard(false, List.of()).toBuilder().clearCapabilities().build(),
            null,
            incarnation,
            new EventLog(clock).source(ARRAY),
            new SimpleMeterRegistry());
    return () -> {
      cluster.leave();
      client.close();
    };
  }

  public void stop(SimNode node) {
    nodes.remove(node);
    node.close();
  }

  /** Its host crashes, and ZooKeeper notices at once. */
  public void kill(SimNode... victims) {
    for (SimNode node : victims) {
      rack.kill(node.id);
    }
    for (SimNode node : victims) {
      nodes.remove(node);
      node.sessions.forEach(ZOOKEEPER::expire);
      Thread.ofVirtual().start(node::close);
    }
  }

  public BlockingIo io() {
    return new BlockingIo(LOOPS.control());
  }

  /** Waits for rest. Then every node reads every acknowledged write, and the copies are equal. */
  public void verify() throws IOException {
    nodes.forEach(SimNode::awaitIdle);
    SimNode first = nodes.getFirst();
    byte[] content = first.readAll();
    for (SimNode node : nodes) {
      assertThat(Arrays.mismatch(content, node.readAll()))
          .as("where the nodes disagree")
          .isEqualTo(-1);
      assertThat(node.members()).isEqualTo(first.members());
    }
    for (var member : first.status().getMembersList()) {
      if (member.getState() == MemberState.MEMBER_STATE_IN_SYNC) {
        verifyCopy(member.getAddress(), member.getRole(), content);
      }
    }
  }

  public Superblock superblock(String disk) throws IOException {
    return Superblock.parse(
            Arrays.copyOfRange(
                rack.bytes(disk), Superblock.OFFSET_BYTES, 2 * Superblock.OFFSET_BYTES))
        .orElseThrow();
  }

  /** Changes a superblock behind the array's back. */
  public void changeSuperblock(String disk, UnaryOperator<Superblock.Builder> change)
      throws IOException {
    byte[] bytes = rack.bytes(disk);
    byte[] changed = change.apply(superblock(disk).toBuilder()).build().toBytes();
    System.arraycopy(changed, 0, bytes, Superblock.OFFSET_BYTES, changed.length);
    rack.put(disk, bytes);
  }

  @Override
  public void close() {
    rack.liftAll();
    proxies.forEach(FaultProxy::heal);
    nodes.forEach(this::stop);
    proxies.forEach(FaultProxy::close);
  }

  private void verifyCopy(String disk, int role, byte[] content) throws IOException {
    int dataOffset = (int) superblock(disk).dataOffsetSectors() * 512;
    Layout layout = Layout.of(superblock(disk));
    byte[] bytes = rack.bytes(disk);
    for (int at = 0; at < layout.memberSizeBytes(); at += 4096) {
      int offset = (int) layout.arrayOffsetBytes(role, at);
      int from = dataOffset + at;
      if (offset >= 0 && !Arrays.equals(bytes, from, from + 4096, content, offset, offset + 4096)) {
        throw new AssertionError(
            "unequal copies: %s differs at byte %d of the array".formatted(disk, offset));
      }
    }
  }
}
