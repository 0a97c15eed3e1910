package dev.craid.lock;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.lock.state.ValueBlock;
import dev.craid.lock.testing.FaultProxy;
import dev.craid.lock.testing.TestZooKeeper;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import org.apache.zookeeper.ZooKeeper;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;

/** A ZooKeeper server and whatever a test connects to it, all closed together. */
final class Cluster implements AutoCloseable {
  static final String SPACE = "space";
  static final Duration LONG_SESSION = Duration.ofSeconds(40);

  final TestZooKeeper zooKeeper = TestZooKeeper.start();
  private final List<LockClient> clients = new CopyOnWriteArrayList<>();
  private final List<FaultProxy> proxies = new CopyOnWriteArrayList<>();

  /** A member with a session and a proxy of its own. */
  record Node(LockClient client, FaultProxy proxy, Lockspace space, Events events) {
    DlmLock lock(String resource) {
      return space.lock(resource);
    }

    Member self() {
      return space.self();
    }
  }

  /** Records the recovery calls as text, and the memberships. */
  static final class Events implements LockspaceListener {
    final List<String> recovery = new CopyOnWriteArrayList<>();
    final List<Membership> memberships = new CopyOnWriteArrayList<>();
    volatile Runnable afterChange = () -> {};

    @Override
    public void membershipChanged(Membership membership) {
      memberships.add(membership);
      afterChange.run();
    }

    @Override
    public void recoverPrep(Member lost) {
      recovery.add("prep " + lost.name());
    }

    @Override
    public void recoverSlot(Member lost) {
      recovery.add("slot " + lost.name());
    }

    @Override
    public void recoverDone() {
      recovery.add("done");
    }

    void awaitRecovery(String... calls) {
      await().untilAsserted(() -> assertThat(recovery).containsExactly(calls));
    }

    void awaitLive(Member... live) {
      var expected = new Membership(List.of(live), List.of());
      await().untilAsserted(() -> assertThat(memberships).last().isEqualTo(expected));
    }
  }

  FaultProxy proxy() {
    FaultProxy proxy = FaultProxy.to(zooKeeper.port());
    proxies.add(proxy);
    return proxy;
  }

  LockClient connect() throws Exception {
    return connect(ZooKeeperSettings.of(zooKeeper.connectString(), LONG_SESSION));
  }

  LockClient connect(ZooKeeperSettings settings) throws Exception {
    LockClient client = LockClient.connect(settings, Duration.ofSeconds(30));
    clients.add(client);
    return client;
  }

  Node join(String name) throws Exception {
    return join(name, LONG_SESSION);
  }

  Node join(String name, Duration sessionTimeout) throws Exception {
    FaultProxy proxy = proxy();
    LockClient client = connect(ZooKeeperSettings.of(proxy.connectString(), sessionTimeout));
    var events = new Events();
    return new Node(client, proxy, client.join(SPACE, name, bytes(name), 8, events, null), events);
  }

  /** ZooKeeper's own client, to look and meddle behind the lock manager's back. */
  ZooKeeper rawClient() throws Exception {
    return new ZooKeeper(zooKeeper.connectString(), (int) LONG_SESSION.toMillis(), _ -> {});
  }

  @Override
  public void close() {
    try (var closers = Executors.newVirtualThreadPerTaskExecutor()) {
      clients.forEach(client -> closers.execute(client::close));
    }
    proxies.forEach(FaultProxy::close);
    zooKeeper.close();
  }

  static ConditionFactory await() {
    return Awaitility.await().pollInterval(Duration.ofMillis(5)).atMost(Duration.ofSeconds(30));
  }

  /** Waits until {@code observer} sees a queued request of {@code member}. */
  static void awaitRequest(Lockspace observer, Member member) {
    await()
        .until(
            () ->
                observer.locks().stream()
                    .anyMatch(lock -> lock.owner().equals(member) && lock.requested() != null));
  }

  interface Job {
    void run() throws Exception;
  }

  static Future<?> background(Job job) {
    var task =
        new FutureTask<>(
            () -> {
              job.run();
              return true;
            });
    Thread.ofVirtual().start(task);
    return task;
  }

  static byte[] bytes(String text) {
    return text.getBytes(UTF_8);
  }

  static String text(ValueBlock value) {
    return new String(value.bytes(), UTF_8).replace("\0", "");
  }
}
