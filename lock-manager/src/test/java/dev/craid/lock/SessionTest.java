package dev.craid.lock;

import static dev.craid.lock.Cluster.await;
import static dev.craid.lock.Cluster.awaitRequest;
import static dev.craid.lock.Cluster.background;
import static dev.craid.lock.Cluster.bytes;
import static dev.craid.lock.Cluster.text;
import static dev.craid.lock.state.LockMode.CR;
import static dev.craid.lock.state.LockMode.EX;
import static dev.craid.lock.state.LockMode.NL;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.Cluster.Node;
import dev.craid.lock.testing.FaultProxy;
import java.time.Duration;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.zookeeper.ZooDefs.OpCode;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

@Tag("slow")
class SessionTest {
  @AutoClose private final Cluster cluster = new Cluster();

  @Test
  void anIdleMemberKeepsItsLeaseWithoutWriting() throws Exception {
    Node a = cluster.join("a", Duration.ofSeconds(2));
    a.lock("r").convert(CR);
    a.lock("r").onBlocking(_ -> {});
    long zxid = cluster.zooKeeper.lastZxid();
    int beats = a.proxy().requests(opCode -> opCode == OpCode.sync);
    await().until(() -> a.proxy().requests(opCode -> opCode == OpCode.sync) > beats + 13);
    assertThat(a.client().lease().isLost()).isFalse();
    assertThat(cluster.zooKeeper.lastZxid()).isEqualTo(zxid);
  }

  @Test
  void aCutEndsTheLeaseThenEveryCallAndOnlyThenMayPeersFence() throws Exception {
    Node b = cluster.join("b");
    b.lock("r").convert(EX);
    Node a = cluster.join("a", Duration.ofSeconds(2));
    Future<?> waiting = background(() -> a.lock("r").convert(EX));
    awaitRequest(b.space(), a.self());
    a.proxy().cut();
    Future<?> inFlight = background(() -> a.lock("s").convert(EX));

    b.events().awaitRecovery("prep a");
    assertThat(a.client().lease().isValid()).isFalse();
    assertThatThrownBy(waiting::get).hasCauseInstanceOf(SessionLostException.class);
    assertThatThrownBy(inFlight::get).hasCauseInstanceOf(SessionLostException.class);
    assertThat(a.client().lease().isLost()).isTrue();
    assertThatThrownBy(a.space()::leave).isInstanceOf(SessionLostException.class);
  }

  @Test
  void aMissingChrootIsNamedAndWorksOnceItExists() throws Exception {
    String address = cluster.zooKeeper.connectString();
    var settings = ZooKeeperSettings.of(address + "/site/a", Cluster.LONG_SESSION);
    assertThatThrownBy(() -> cluster.connect(settings)).hasMessageContaining("no znode /site/a,");

    cluster.connect(ZooKeeperSettings.of(address, Cluster.LONG_SESSION).withRootPath("/site/a"));
    Lockspace space =
        cluster.connect(settings).join("s", "a", bytes(""), 1, new Cluster.Events(), null);
    assertThat(space.lock("r").tryConvert(EX)).isTrue();
  }

  @Test
  void aServerWithoutPersistentWatchesIsCalledTooOld() throws Exception {
    FaultProxy proxy = cluster.proxy();
    proxy.makeUnknown(opCode -> opCode == OpCode.addWatch);
    var settings = ZooKeeperSettings.of(proxy.connectString(), Cluster.LONG_SESSION);
    assertThatThrownBy(() -> cluster.connect(settings)).hasMessageContaining("3.6 or later");
  }

  @Test
  void anExpiredSessionIsNotReplaced() throws Exception {
    Node a = cluster.join("a");
    var lost = new CountDownLatch(1);
    a.client().lease().onLost(lost::countDown);
    cluster.zooKeeper.expireSessions();
    lost.await();
    assertThat(a.client().lease().isValid()).isFalse();
    assertThatThrownBy(() -> a.client().join("other", "a", bytes(""), 1, a.events(), null))
        .isInstanceOf(SessionLostException.class)
        .hasMessage("the ZooKeeper session has expired");
    assertThat(cluster.zooKeeper.sessionCount()).isZero();
  }

  @Test
  void aPausedProcessGivesUpItsSessionEvenIfTheServerKeptIt() throws Exception {
    Node b = cluster.join("b");
    var jumpNanos = new AtomicLong();
    var settings = ZooKeeperSettings.of(cluster.zooKeeper.connectString(), Cluster.LONG_SESSION);
    try (var client =
        LockClient.connect(
            settings, Duration.ofSeconds(30), () -> System.nanoTime() + jumpNanos.get())) {
      client.join(Cluster.SPACE, "a", bytes(""), 8, new Cluster.Events(), null);
      assertThat(client.lease().isValid()).isTrue();
      jumpNanos.set(Cluster.LONG_SESSION.toNanos());
      assertThat(client.lease().isValid()).isFalse();
      assertThat(client.lease().wasPaused()).isTrue();
      b.events().awaitRecovery("prep a");
    }
  }

  @Test
  void locksAndWaitersSurviveARestartOfTheServer() throws Exception {
    Node a = cluster.join("a");
    Node b = cluster.join("b");
    a.lock("r").convert(EX);
    Future<?> waiter = background(() -> b.lock("r").convert(EX));
    awaitRequest(a.space(), b.self());
    cluster.zooKeeper.stop();
    a.lock("r").setValue(bytes("across"));
    Future<?> release = background(() -> a.lock("r").convert(NL));
    cluster.zooKeeper.restart();
    release.get();
    waiter.get();
    assertThat(text(b.lock("r").value())).isEqualTo("across");
    a.space().abandon();
    b.events().awaitRecovery("prep a");
  }

  @Test
  void closeDoesNotWaitForAnAbsentServer() throws Exception {
    Node a = cluster.join("a");
    a.proxy().cut();
    Future<?> inFlight = background(() -> a.space().readNote("n"));
    a.client().close();
    assertThatThrownBy(inFlight::get).hasCauseInstanceOf(SessionLostException.class);
    // The session has 40 s to run, so neither call waited for its end.
    assertThat(cluster.connect().membership(Cluster.SPACE).live()).containsExactly(a.self());
  }

  @Test
  void anUnreachableServerGetsOneClearLine() {
    FaultProxy silent = cluster.proxy();
    silent.cut();
    var settings = ZooKeeperSettings.of(silent.connectString(), Duration.ofSeconds(5));
    assertThatThrownBy(() -> LockClient.connect(settings, Duration.ofMillis(200)))
        .isInstanceOf(LockException.class)
        .hasMessage(
            "cannot reach ZooKeeper at %s within 200 ms: check the address and that it is running",
            silent.connectString());
  }

  @Test
  void connectOutwaitsTheSessionTimeout() throws Exception {
    FaultProxy late = cluster.proxy();
    late.cut();
    var settings = ZooKeeperSettings.of(late.connectString(), Duration.ofMillis(200));
    var connecting = new FutureTask<>(() -> cluster.connect(settings));
    Thread.ofVirtual().start(connecting);
    await().during(Duration.ofMillis(700)).until(() -> !connecting.isDone());
    late.heal();
    assertThat(connecting.get().sessionTimeout()).isEqualTo(Duration.ofSeconds(1));
  }

  @ParameterizedTest
  @ValueSource(strings = {"", " ", "host:port", "host:99999", "host:2181/trailing/"})
  void aMalformedAddressIsRefused(String address) {
    assertThatThrownBy(() -> ZooKeeperSettings.of(address, Duration.ofSeconds(5)))
        .hasMessageContaining("use HOST:PORT");
  }
}
