package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.FencedException;
import dev.craid.disk.IoLoops;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

class IscsiFencingTest extends Bench {
  @Test
  void anEvictedHolderCannotWrite() throws IOException {
    String url = tgt().url();
    BlockDevice victim = member(url, 1);
    BlockDevice survivor = member(url, 2);
    assertThat(survivor.marks().otherKeys()).containsExactly(1L);

    assertThat(survivor.marks().evict(1)).isTrue();

    assertFenced(victim);
    assertReserved(url);
    assertThat(survivor.marks().otherKeys()).isEmpty();
    assertThat(survivor.marks().evict(1)).isTrue();
    assertThat(io.read(survivor, 0, 512)).isEqualTo(new byte[512]);
    io.writeDurably(survivor, 0, noise(1, 512));
    survivor.close();
    io.writeDurably(open(url), 0, noise(2, 512));
  }

  @Test
  void evictionWaitsForAWriteInsideTheTargetAndSparesTheSurvivors() throws Exception {
    var file = closing(new HoldingFile(folder));
    Tgt tgt = closing(new Tgt(folder).lun(file.path()).start());
    FaultProxy one = proxy(tgt);
    FaultProxy two = proxy(tgt);
    BlockDevice victim = member(tgt.url(), 1);
    BlockDevice first = member(tgt.url(one.port(), 1), 2);
    BlockDevice second = member(tgt.url(two.port(), 1), 3);
    closing(file::release);
    file.holdNextWrite();
    var _ = io.startWrite(victim, 0, noise(1, 512), false);
    file.awaitHeld();
    var own = io.startWrite(first, 4096, noise(2, 512), false);

    var byFirst = inBackground(() -> first.marks().evict(1));
    await().until(() -> !second.marks().otherKeys().contains(1L));
    var bySecond = inBackground(() -> second.marks().evict(1));
    var during = io.startWrite(second, 8192, noise(3, 512), false);

    await().until(() -> one.resets.get() >= 2 && two.resets.get() >= 2);
    assertThat(byFirst).isNotDone();
    assertThat(bySecond).isNotDone();
    assertThat(stored(file.data(), 0, 512)).isEqualTo(new byte[512]);
    file.release();
    assertThat(byFirst.get()).isTrue();
    assertThat(stored(file.data(), 0, 512)).isEqualTo(noise(1, 512)); // PREEMPT did not stop it.
    assertThat(bySecond.get()).isTrue();
    BlockingIo.await(own);
    BlockingIo.await(during);
    assertThat(stored(file.data(), 4096, 512)).isEqualTo(noise(2, 512));
    assertThat(stored(file.data(), 8192, 512)).isEqualTo(noise(3, 512));
    assertThat(one.connections.get() + two.connections.get()).isEqualTo(2);
  }

  @Test
  void whoeverRemovesAKeyAndCannotDrainLeavesItsOwnInItsPlace() throws Exception {
    var file = closing(new HoldingFile(folder));
    String url = closing(new Tgt(folder).lun(file.path()).start()).url();
    IscsiOptions hasty = OPTIONS.withTimes(OPTIONS.timeout(), Duration.ofMillis(100));
    BlockDevice victim = member(url, 1);
    closing(file::release);
    file.holdNextWrite();
    var _ = io.startWrite(victim, 0, noise(1, 512), false);
    file.awaitHeld();

    try (BlockDevice survivor = open(url, hasty)) {
      survivor.marks().register(2);
      assertThat(survivor.marks().evict(1)).isFalse();
    }
    for (int attempt = 0; attempt < 2; attempt++) {
      try (BlockDevice again = open(url, hasty)) {
        assertThatThrownBy(() -> again.marks().register(2)).hasMessageContaining("not finished");
      }
    }

    file.release();
    try (BlockDevice last = member(url, 3)) {
      assertThat(last.marks().otherKeys()).containsExactly(2L);
      assertThat(last.marks().evict(2)).isTrue();
    }
    assertThat(open(url).marks().otherKeys()).isEmpty();
  }

  @Test
  void evictsAVictimThatStoppedReadingOnceTheTargetDropsIt() throws IOException {
    Tgt tgt = new Tgt(folder).lun(16 * MIB).set("nop_interval", "1").set("nop_count", "2");
    FaultProxy proxy = proxy(closing(tgt.start()));
    BlockDevice victim = open(tgt.url(proxy.port(), 1));
    var member = new AtomicBoolean(true);
    victim.marks().register(1, member::get);
    BlockDevice survivor = member(tgt.url(), 2);
    var frozen = proxy.gate();
    var stalled = new CompletableFuture<Boolean>();
    proxy.onReply =
        pdu -> {
          if (pdu.length > 4096) {
            stalled.complete(true);
            frozen.join();
          }
        };
    var buffer = io.loop().allocate(16 * MIB);
    var reads = new CompletableFuture<?>[4];
    Arrays.setAll(reads, _ -> io.startRead(victim, 0, buffer));
    buffer.release();
    stalled.join();
    member.set(false);

    assertThat(survivor.marks().evict(1)).isTrue();
    assertThat(tgt.admin("--mode target --op show")).containsOnlyOnce("I_T nexus:");
    frozen.complete(true);
    assertThatThrownBy(() -> BlockingIo.await(CompletableFuture.allOf(reads)))
        .isInstanceOf(FencedException.class);
  }

  @Test
  void aStandardTargetGetsAnAbortAndABarrierButNoReset() throws Exception {
    var file = closing(new HoldingFile(folder));
    Tgt tgt = closing(new Tgt(folder).lun(file.path()).start());
    FaultProxy proxy = proxy(tgt);
    proxy.pretendToAbort();
    var barrier = new CompletableFuture<Boolean>();
    proxy.onRequest =
        proxy.onRequest.andThen(
            pdu -> {
              if (FaultProxy.operation(pdu) == 0) {
                barrier.complete(true);
              }
            });
    FaultProxy quiet = proxy(tgt);
    BlockDevice victim = member(tgt.url(quiet.port(), 1), 1);
    BlockDevice survivor = member(tgt.url(proxy.port(), 1), 2);
    closing(file::release);
    file.holdNextWrite();
    var _ = io.startWrite(victim, 0, noise(1, 512), false);
    file.awaitHeld();
    proxy.aborts.set(0);
    // A victim that noticed the fence would reset the LUN, and so abort the barrier.
    var asleep = quiet.gate();
    quiet.onRequest = _ -> asleep.join();
    closing(() -> asleep.complete(true));

    var evicted = inBackground(() -> survivor.marks().evict(1));

    barrier.join();
    await().during(Duration.ofMillis(300)).until(() -> !evicted.isDone());
    file.release();
    assertThat(evicted.get()).isTrue();
    assertThat(stored(file.data(), 0, 512)).isEqualTo(noise(1, 512));
    assertThat(proxy.aborts).hasPositiveValue();
    assertThat(proxy.resets).hasValue(0);
  }

  @Test
  void evictionIsNotStarvedByOtherNodesLoad() throws Exception {
    Tgt tgt = tgt();
    member(tgt.url(), 1);
    BlockDevice survivor = member(tgt.url(), 2);
    BlockDevice busy = member(tgt.url(), 3);
    var stop = new AtomicBoolean();
    var written = new AtomicInteger();
    var writers = new ArrayList<Future<Boolean>>();
    for (int i = 0; i < 32; i++) {
      long offsetBytes = i * 4096L;
      writers.add(
          inBackground(
              () -> {
                while (!stop.get()) {
                  io.writeDurably(busy, offsetBytes, new byte[4096]);
                  written.incrementAndGet();
                }
                return true;
              }));
    }
    await().until(() -> written.get() > 100);

    boolean evicted = survivor.marks().evict(1);

    stop.set(true);
    for (var writer : writers) {
      writer.get();
    }
    assertThat(evicted).isTrue();
  }

  @Test
  void aNodeThatWakesOnAReleasedLunSendsNothingOnItsOldSession() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    var own = closing(new IoLoops(1, IoLoops.Transport.best()));
    var timeout = Duration.ofSeconds(2);
    BlockDevice victim =
        closing(
            IscsiDevice.open(
                own,
                tgt.url(proxy.port(), 1),
                Access.READ_WRITE,
                OPTIONS.withTimes(timeout, OPTIONS.reconnectLimit())));
    var member = new AtomicBoolean(true);
    victim.marks().register(1, member::get);
    var paused = new CompletableFuture<Boolean>();
    var awake = new CompletableFuture<Boolean>();
    closing(() -> awake.complete(true));
    own.control()
        .execute(
            () -> {
              paused.complete(true);
              awake.join();
            });
    paused.join();
    var write = new BlockingIo(own.control()).startWrite(victim, 0, noise(1, 512), false);
    member.set(false);
    try (BlockDevice survivor = member(tgt.url(), 2)) {
      assertThat(survivor.marks().evict(1)).isTrue();
    }

    await().during(timeout).until(() -> !write.isDone());
    awake.complete(true);

    assertThatThrownBy(() -> BlockingIo.await(write)).isInstanceOf(FencedException.class);
    assertThat(proxy.writes).hasValue(0);
  }

  @Test
  void istgtsFaultyReservationsAreNeverReliedOn() throws IOException {
    var istgt = closing(new Istgt(folder));
    assertThat(member(istgt.url(istgt.port), 1).marks().reachAllHosts()).isFalse();

    var proxy = closing(new FaultProxy(istgt.port));
    proxy.hideVendor();
    assertThatThrownBy(() -> member(istgt.url(proxy.port()), 2))
        .hasMessageContaining("reservations are faulty");
  }

  @Test
  void aStaleWriteIsRefusedEvenAfterTheHolderHasLeft() throws IOException {
    Tgt tgt = tgt();
    FaultProxy slow = proxy(tgt);
    FaultProxy quiet = proxy(tgt);
    BlockDevice holder = member(tgt.url(), 1);
    BlockDevice victim = member(tgt.url(slow.port(), 1), 2);
    BlockDevice last = member(tgt.url(quiet.port(), 1), 3);
    var network = slow.gate();
    slow.onRequest = _ -> network.join();
    // More than one, as the first meets a unit attention.
    var stale =
        CompletableFuture.allOf(
            io.startWrite(victim, 0, noise(1, 512), false),
            io.startWrite(victim, 512, noise(1, 512), false),
            io.startWrite(victim, 1024, noise(1, 512), false),
            io.startWrite(victim, 1536, noise(1, 512), false));
    assertThat(holder.marks().evict(2)).isTrue();
    var asleep = quiet.gate();
    quiet.onRequest = _ -> asleep.join();

    holder.close();
    assertReserved(tgt.url());
    network.complete(true);

    assertThatThrownBy(() -> BlockingIo.await(stale)).isInstanceOf(FencedException.class);
    assertThat(stored(tgt.file(1), 0, 2048)).isEqualTo(new byte[2048]);
    asleep.complete(true);
    assertThat(last.marks().otherKeys()).isEmpty();
    last.close();
    io.writeDurably(open(tgt.url()), 0, noise(2, 512));
  }

  @Test
  void membersThatLeaveTogetherReleaseTheLun() throws Exception {
    Tgt tgt = tgt();
    BlockDevice outsider = open(tgt.url());
    for (int round = 0; round < 10; round++) {
      BlockDevice first = member(tgt.url(), 1);
      BlockDevice second = member(tgt.url(), 2);
      var leaving =
          inBackground(
              () -> {
                first.close();
                return true;
              });
      second.close();
      leaving.get();

      assertThat(outsider.marks().otherKeys()).isEmpty();
      io.writeDurably(outsider, 0, noise(round, 512));
    }
  }

  @Test
  void aRestartThatForgetsEverythingReadmitsOnlyMembers() throws IOException {
    Tgt tgt = tgt();
    var member = new AtomicBoolean(true);
    BlockDevice expelled = open(tgt.url());
    expelled.marks().register(1, member::get);
    BlockDevice second = member(tgt.url(), 2);
    BlockDevice third = member(tgt.url(), 3);

    member.set(false);
    tgt.restart();

    assertFenced(expelled);
    io.writeDurably(second, 512, noise(2, 512));
    io.writeDurably(third, 1024, noise(3, 512));
    assertThat(second.marks().otherKeys()).containsExactly(3L);
    assertReserved(tgt.url());
    assertThat(stored(tgt.file(1), 0, 512)).isEqualTo(new byte[512]);
  }

  @Test
  void aNodeExpelledWhileItRegistersAgainNeverWrites() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice survivor = member(tgt.url(), 2);
    BlockDevice victim = open(tgt.url(proxy.port(), 1));
    var checks = new AtomicInteger();
    var paused = proxy.gate();
    victim
        .marks()
        .register(
            1,
            () -> {
              int check = checks.incrementAndGet();
              return check == 3 ? paused.join() : check < 3;
            });
    proxy.cut();
    await().until(() -> checks.get() == 3);
    var write = io.startWrite(victim, 0, noise(1, 512), false);

    assertThat(survivor.marks().evict(1)).isTrue();
    paused.complete(true); // A "yes" from before the eviction.

    assertThatThrownBy(() -> BlockingIo.await(write)).isInstanceOf(FencedException.class);
    assertThat(proxy.writes).hasValue(0);
    assertThat(checks).hasValue(4);
    assertThat(survivor.marks().otherKeys()).isEmpty();
  }

  @Test
  void evictsAKeyThatIsListedTwice() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice victim = open(tgt.url(proxy.port(), 1));
    var checks = new AtomicInteger();
    var paused = proxy.gate();
    victim.marks().register(1, () -> checks.incrementAndGet() < 4 || paused.join());
    BlockDevice survivor = member(tgt.url(), 2);
    proxy.cut();
    await().until(() -> checks.get() == 4);

    assertThat(survivor.marks().evict(1)).isTrue();
    assertThat(survivor.marks().otherKeys()).isEmpty();
    paused.complete(true);

    assertFenced(victim);
    assertReserved(tgt.url());
  }

  @Test
  void tellsLiveKeysFromStaleOnesAndStaysFencedAfterATakeover() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice cutOff = member(tgt.url(proxy.port(), 1), 1);
    proxy.refusing = true;
    proxy.cut();
    await().until(() -> proxy.connections.get() > 1);
    member(tgt.url(), 2);
    BlockDevice newcomer = member(tgt.url(), 3);

    assertThat(newcomer.marks().othersAreLive(Set.of(1L, 2L))).isTrue();
    assertThat(newcomer.marks().othersAreLive(Set.of(1L))).isFalse();
    assertThat(newcomer.marks().evict(1)).isTrue();
    proxy.refusing = false;

    assertFenced(cutOff); // Though its own cluster still counts it as a member.
    assertThat(newcomer.marks().otherKeys()).containsExactly(2L);
  }

  @Test
  void aTargetWithoutReservationsPromisesNothing() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    proxy.hideReservations();
    BlockDevice disk = member(tgt.url(proxy.port(), 1), 1);

    assertThat(disk.marks().reachAllHosts()).isFalse();
    assertThat(disk.marks().evict(2)).isFalse();
    assertThat(open(tgt.url()).marks().reachAllHosts()).isTrue();
    io.writeDurably(disk, 0, noise(1, 512));
  }

  private void assertFenced(BlockDevice disk) {
    assertThatThrownBy(() -> io.writeDurably(disk, 0, noise(9, 512)))
        .isInstanceOf(FencedException.class);
    assertThatThrownBy(() -> io.read(disk, 0, 512)).isInstanceOf(FencedException.class);
  }

  private void assertReserved(String url) throws IOException {
    BlockDevice outsider = open(url);
    assertThatThrownBy(() -> io.writeDurably(outsider, 0, noise(9, 512)))
        .hasMessageContaining("reserved by another");
  }
}
