package dev.craid.lock;

import static dev.craid.lock.Cluster.background;
import static dev.craid.lock.Cluster.bytes;
import static dev.craid.lock.Cluster.text;
import static dev.craid.lock.state.LockMode.CR;
import static dev.craid.lock.state.LockMode.EX;
import static dev.craid.lock.state.LockMode.NL;
import static dev.craid.lock.state.LockMode.PR;
import static dev.craid.lock.state.LockMode.PW;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.Cluster.Events;
import dev.craid.lock.state.LockMode;
import dev.craid.lock.testing.FaultProxy;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Loses each request of a history that uses every operation, and then each reply, in turn. */
@Tag("slow")
class LostMessageTest {
  @AutoClose private final Cluster cluster = new Cluster();

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void everyOperationHappensExactlyOnce(boolean loseReply) throws Exception {
    LockClient others = cluster.connect();
    FaultProxy unharmed = cluster.proxy();
    play(unharmed, others, "unharmed");
    int writes = unharmed.requests(FaultProxy.WRITES);
    int reads = unharmed.requests(FaultProxy.ANY) - writes;

    // Reconnects take up to a second each, so all histories run side by side.
    var runs = new ArrayList<Future<?>>();
    var writeProxies = new ArrayList<FaultProxy>();
    for (int nth = 1; nth <= writes + reads; nth++) {
      FaultProxy proxy = cluster.proxy();
      boolean write = nth <= writes;
      var kind = write ? FaultProxy.WRITES : FaultProxy.ANY.and(FaultProxy.WRITES.negate());
      if (loseReply) {
        proxy.dropReply(write ? nth : nth - writes, kind);
      } else {
        proxy.dropRequest(write ? nth : nth - writes, kind);
      }
      if (write) {
        writeProxies.add(proxy);
      }
      String lockspace = "space" + nth;
      runs.add(background(() -> play(proxy, others, lockspace)));
    }
    for (Future<?> run : runs) {
      run.get();
    }
    // The number of reads depends on timing, but every write must have been hit.
    assertThat(writeProxies).hasSizeGreaterThan(15).allMatch(proxy -> proxy.dropped() == 1);
  }

  private void play(FaultProxy proxy, LockClient others, String name) throws Exception {
    LockClient client =
        cluster.connect(ZooKeeperSettings.of(proxy.connectString(), Cluster.LONG_SESSION));
    var events = new Events();
    Lockspace ours = client.join(name, "us", bytes(""), 4, events, null);
    var peerEvents = new Events();
    Lockspace peer = others.join(name, "peer", bytes(""), 4, peerEvents, null);
    assertThat(peer.membership().live()).containsExactly(ours.self(), peer.self());

    storeValues(ours, peer);
    queue(ours, peer);
    ours.writeNote("n", bytes("first"));
    ours.writeNote("n", bytes("second"));
    assertThat(ours.readNote("n")).isEqualTo(bytes("second"));

    Lockspace dead = others.join(name, "dead", bytes(""), 4, new Events(), null);
    dead.lock("value").convert(EX);
    dead.abandon();
    ours.confirmFenced(dead.self());
    assertThat(ours.lock("value").tryConvert(EX)).isTrue();
    assertThat(ours.lock("value").value().valid()).isFalse();
    events.awaitRecovery("prep dead", "slot dead", "done");

    ours.leave();
    assertThat(peer.refreshMembership()).isEqualTo(new Membership(List.of(peer.self()), List.of()));
    assertThat(peer.lock("value").tryConvert(EX)).isTrue();
    Lockspace again = client.join(name, "again", bytes(""), 4, new Events(), null);
    again.abandon();
    peerEvents.awaitRecovery("prep dead", "slot dead", "done", "prep again");
    assertThat(client.lease().isLost()).isFalse();
  }

  private static void storeValues(Lockspace ours, Lockspace peer) throws Exception {
    DlmLock lock = ours.lock("value");
    lock.acquire(PW);
    for (LockMode next : List.of(PW, NL)) {
      lock.setValue(bytes("to " + next));
      lock.convert(next);
      peer.lock("value").convert(NL);
      assertThat(text(peer.lock("value").value())).isEqualTo("to " + next);
    }
    assertThat(lock.tryConvert(EX)).isTrue();
    lock.setValue(bytes("unlocked"));
    lock.unlock();
    assertThat(peer.locks()).containsExactly(new LockInfo("value", peer.self(), NL, null));
    peer.lock("value").convert(NL);
    assertThat(text(peer.lock("value").value())).isEqualTo("unlocked");
  }

  private static void queue(Lockspace ours, Lockspace peer) throws Exception {
    DlmLock lock = ours.lock("queue");
    peer.lock("queue").convert(EX);
    assertThat(lock.tryConvert(CR)).isFalse();
    assertThatThrownBy(() -> lock.convert(CR, Duration.ZERO))
        .isInstanceOf(LockTimeoutException.class);
    assertThat(peer.locks()).allMatch(info -> info.requested() == null);

    var peerBlocks = new CountDownLatch(1);
    peer.lock("queue").onBlocking(_ -> peerBlocks.countDown());
    Future<?> ourWait = background(() -> lock.convert(PR));
    peerBlocks.await();
    peer.lock("queue").convert(NL);
    ourWait.get();

    var weBlock = new CountDownLatch(1);
    lock.onBlocking(_ -> weBlock.countDown());
    Future<?> peersWait = background(() -> peer.lock("queue").convert(EX));
    weBlock.await();
    lock.convert(NL);
    peersWait.get();
  }
}
