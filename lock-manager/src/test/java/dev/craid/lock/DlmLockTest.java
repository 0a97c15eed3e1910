package dev.craid.lock;

import static dev.craid.lock.Cluster.await;
import static dev.craid.lock.Cluster.awaitRequest;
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

import dev.craid.lock.Cluster.Node;
import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.ValueBlock;
import dev.craid.lock.testing.FaultProxy;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class DlmLockTest {
  @AutoClose private final Cluster cluster = new Cluster();
  private Node a;
  private Node b;

  @BeforeEach
  void join() throws Exception {
    a = cluster.join("a");
    b = cluster.join("b");
  }

  @Test
  void aWaiterGetsTheLockAndItsValueAtTheRelease() throws Exception {
    a.lock("r").convert(EX);
    Future<?> waiter = background(() -> b.lock("r").convert(PR));
    awaitRequest(a.space(), b.self());
    assertThat(a.space().locks())
        .containsExactly(
            new LockInfo("r", a.self(), EX, null), new LockInfo("r", b.self(), NL, PR));
    assertThatThrownBy(() -> b.lock("r").convert(CR)).isInstanceOf(IllegalStateException.class);

    a.lock("r").setValue(bytes("hello"));
    a.lock("r").convert(NL);
    waiter.get();
    assertThat(b.lock("r").mode()).isEqualTo(PR);
    assertThat(text(b.lock("r").value())).isEqualTo("hello");
  }

  @Test
  void refusalsAndValueReadsNeverRestOnTheCache() throws Exception {
    DlmLock writer = a.lock("r");
    DlmLock reader = b.lock("r");
    writer.convert(PW);
    reader.convert(CR);
    warmUp(reader);
    writer.setValue(bytes("new"));
    writer.convert(PW);
    reader.convert(CR);
    assertThat(text(reader.value())).isEqualTo("new");

    assertThat(reader.tryConvert(PW)).isFalse();
    assertThat(reader.mode()).isEqualTo(CR);
    writer.convert(NL);
    assertThat(reader.tryConvert(PW)).isTrue();
  }

  @Test
  void aValueIsKeptUntilAConversionStoresItAndOutlivesAllLocks() throws Exception {
    a.lock("r").setValue(bytes("kept"));
    a.lock("r").convert(PW);
    a.lock("r").convert(EX);
    b.lock("r").convert(NL);
    assertThat(b.lock("r").value()).isEqualTo(ValueBlock.ZERO);
    b.lock("r").unlock();
    a.lock("r").unlock();
    assertThat(a.space().locks()).isEmpty();

    b.lock("r").convert(EX);
    assertThat(text(b.lock("r").value())).isEqualTo("kept");
    b.lock("r").setValue(bytes("newer"));
    b.lock("r").convert(NL);
    a.lock("r").convert(EX);
    a.lock("r").convert(NL);
    a.lock("r").convert(CR);
    assertThat(text(a.lock("r").value())).isEqualTo("newer");
  }

  @Test
  void timeoutCancelAndInterruptWithdrawTheRequestAndKeepTheMode() throws Exception {
    a.lock("r").convert(PR);
    DlmLock lock = b.lock("r");
    lock.convert(CR);
    List<LockInfo> before = a.space().locks();

    assertThatThrownBy(() -> lock.convert(EX, Duration.ofMillis(20)))
        .isInstanceOf(LockTimeoutException.class);
    assertThat(a.space().locks()).isEqualTo(before);

    Future<?> cancelled = background(() -> lock.convert(EX));
    awaitRequest(a.space(), b.self());
    lock.cancel();
    assertThatThrownBy(cancelled::get).hasCauseInstanceOf(LockCancelledException.class);
    assertThat(a.space().locks()).isEqualTo(before);

    Thread.currentThread().interrupt();
    assertThatThrownBy(() -> lock.convert(EX)).isInstanceOf(InterruptedException.class);
    assertThat(a.space().locks()).isEqualTo(before);
    assertThat(lock.mode()).isEqualTo(CR);
  }

  @Test
  void anInterruptedThreadCanStillRelease() throws Exception {
    a.lock("r").convert(EX);
    Thread.currentThread().interrupt();
    a.lock("r").convert(NL);
    assertThat(Thread.interrupted()).isTrue();
    assertThat(b.lock("r").tryConvert(EX)).isTrue();
  }

  @Test
  void anInterruptWhileTheWriteIsInFlightLeavesNoDoubt() throws Exception {
    a.proxy().delay(Duration.ofMillis(50));
    int writes = a.proxy().requests(FaultProxy.WRITES);
    var converting = new FutureTask<>(() -> a.lock("r").tryConvert(EX));
    Thread thread = Thread.ofVirtual().start(converting);
    await().until(() -> a.proxy().requests(FaultProxy.WRITES) > writes);
    thread.interrupt();
    assertThat(converting.get()).isTrue();
    assertThat(a.lock("r").mode()).isEqualTo(EX);
    assertThat(b.space().locks()).containsExactly(new LockInfo("r", a.self(), EX, null));
  }

  @Test
  void aGrantThatBeatsTheCancelIsKept() throws Exception {
    a.lock("r").convert(EX);
    Future<?> waiter = background(() -> b.lock("r").convert(EX));
    awaitRequest(a.space(), b.self());
    b.proxy().cut();
    a.lock("r").convert(NL);
    b.lock("r").cancel();
    b.proxy().heal();
    waiter.get();
    assertThat(b.lock("r").mode()).isEqualTo(EX);
  }

  @Test
  void theSecondOfTwoConvertingReadersIsRefused() throws Exception {
    a.lock("r").convert(PR);
    b.lock("r").convert(PR);
    Future<?> first = background(() -> a.lock("r").convert(EX));
    awaitRequest(b.space(), a.self());
    assertThatThrownBy(() -> b.lock("r").convert(EX)).isInstanceOf(DeadlockException.class);
    assertThat(b.lock("r").mode()).isEqualTo(PR);
    b.lock("r").convert(NL);
    first.get();
  }

  @Test
  void aNewRequestWaitsBehindAQueuedConversion() throws Exception {
    Node c = cluster.join("c");
    a.lock("r").convert(PR);
    Future<?> conversion = background(() -> b.lock("r").convert(EX));
    awaitRequest(a.space(), b.self());
    Future<?> request = background(() -> c.lock("r").acquire(PR));
    awaitRequest(a.space(), c.self());
    a.lock("r").unlock();
    conversion.get();
    assertThat(a.space().locks()).contains(new LockInfo("r", c.self(), null, PR));
    b.lock("r").unlock();
    request.get();
    assertThat(c.lock("r").mode()).isEqualTo(PR);
  }

  @Test
  void aHolderHearsOnceOfEachRequestThatItBlocks() throws Exception {
    Node c = cluster.join("c");
    var heard = new CopyOnWriteArrayList<LockMode>();
    a.lock("r").convert(PR);
    Future<?> early = background(() -> b.lock("r").convert(EX));
    awaitRequest(a.space(), b.self());
    a.lock("r").onBlocking(heard::add);
    await().until(() -> heard.equals(List.of(EX)));

    var _ = background(() -> c.lock("r").convert(PW));
    await().until(() -> heard.equals(List.of(EX, PW)));

    // The same member asks for the same mode anew, and the holder sees no state in between.
    a.proxy().cut();
    b.lock("r").cancel();
    assertThatThrownBy(early::get).hasCauseInstanceOf(LockCancelledException.class);
    var _ = background(() -> b.lock("r").convert(EX));
    awaitRequest(c.space(), b.self());
    a.proxy().heal();
    await().until(() -> heard.equals(List.of(EX, PW, EX)));
  }

  @Test
  void aLockGrantedWithOthersQueuedBehindItHearsOfThem() throws Exception {
    Node c = cluster.join("c");
    var modeInCallback = new CompletableFuture<LockMode>();
    b.lock("r").onBlocking(_ -> modeInCallback.complete(b.lock("r").mode()));
    a.lock("r").convert(EX);
    var _ = background(() -> b.lock("r").convert(PW));
    awaitRequest(a.space(), b.self());
    var _ = background(() -> c.lock("r").convert(EX));
    awaitRequest(a.space(), c.self());
    a.lock("r").convert(NL);
    assertThat(modeInCallback.get()).isEqualTo(PW);
  }

  @Test
  void anUncontendedConversionIsOneWriteAndNoRead() throws Exception {
    DlmLock lock = a.lock("r");
    lock.convert(NL);
    // A join and a leave that the listener hears of together are no change, and call nothing.
    a.events().awaitLive(a.self(), b.self());
    // The listener's thread is parked, so that it adds no reads of the roster to the count.
    var parked = new CountDownLatch(1);
    var resume = new CompletableFuture<Boolean>();
    a.events().afterChange =
        () -> {
          parked.countDown();
          resume.join();
        };
    b.space().leave();
    parked.await();
    warmUp(lock);
    int before = a.proxy().requests(FaultProxy.ANY);
    for (int i = 0; i < 10; i++) {
      lock.convert(EX);
      lock.convert(NL);
    }
    assertThat(a.proxy().requests(FaultProxy.ANY) - before).isEqualTo(20);
    resume.complete(true);
  }

  @Test
  void namesStayText() throws Exception {
    var names = List.of(".", "..", "a/b", "a%2Fb", "a b+c", "\0\n", "\uD83D\uDD12", "zookeeper");
    for (String name : names) {
      a.lock(name).convert(EX);
      a.space().writeNote(name, bytes(name));
      a.client().join(name, name, bytes(""), 1, new Cluster.Events(), null).leave();
    }
    assertThat(b.space().locks())
        .extracting(LockInfo::resource)
        .containsExactlyInAnyOrderElementsOf(names);
    for (String name : names) {
      assertThat(b.space().readNote(name)).isEqualTo(bytes(name));
    }
  }

  @Test
  void limitsAreRefusedAndChangeNothing() throws Exception {
    var largest = new byte[Lockspace.MAX_NOTE_BYTES];
    assertThat(a.space().readNote("n")).isEmpty();
    a.space().writeNote("n", largest);
    assertThatThrownBy(() -> a.space().writeNote("n", new byte[largest.length + 1]))
        .hasMessageContaining("at most 262144 bytes");
    assertThat(b.space().readNote("n")).isEqualTo(largest);
    assertThatThrownBy(() -> a.lock("r").setValue(new byte[65])).hasMessageContaining("at most 64");
    for (String name : List.of("", "x".repeat(256), "\uD83D")) {
      assertThatThrownBy(() -> a.lock(name)).hasMessageContaining("1 to 255 bytes");
    }
  }

  /** Converts until the handle trusts its cache and writes without reading first. */
  private static void warmUp(DlmLock lock) throws Exception {
    for (int i = 0; i < 6; i++) {
      lock.convert(lock.mode());
    }
  }
}
