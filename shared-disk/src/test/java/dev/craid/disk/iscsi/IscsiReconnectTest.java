package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class IscsiReconnectTest extends Bench {
  private static final IscsiOptions HASTY =
      OPTIONS.withTimes(OPTIONS.timeout(), Duration.ofMillis(300));

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void carriesOnThroughResetsUnderLoad(boolean onIstgt) throws IOException {
    Istgt istgt = onIstgt ? closing(new Istgt(folder)) : null;
    Tgt tgt = onIstgt ? null : tgt();
    var proxy = closing(new FaultProxy(onIstgt ? istgt.port : tgt.port()));
    BlockDevice disk = member(onIstgt ? istgt.url(proxy.port()) : tgt.url(proxy.port(), 1), 1);
    var seen = new AtomicInteger();
    proxy.onRequest =
        pdu -> {
          if (FaultProxy.isWrite(pdu) && seen.incrementAndGet() % 40 == 0 && seen.get() <= 120) {
            proxy.cut();
          }
        };

    var running = new ArrayList<CompletableFuture<?>>();
    for (int i = 0; i < 128; i++) {
      running.add(io.startWrite(disk, i * 32768L, noise(i, 32768), false));
    }

    for (int i = 0; i < 128; i++) {
      BlockingIo.await(running.get(i));
      assertThat(io.read(disk, i * 32768L, 32768)).isEqualTo(noise(i, 32768));
    }
    assertThat(proxy.connections).hasValueGreaterThan(3);
    assertThat(disk.marks().otherKeys()).isEmpty();
  }

  @Test
  void aWriteThatLingersInTheNetworkNeverLands() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk = open(tgt.url(proxy.port(), 1));
    var network = proxy.gate();
    var first = new AtomicBoolean(true);
    proxy.onRequest =
        pdu -> {
          if (FaultProxy.isWrite(pdu) && first.getAndSet(false)) {
            proxy.cutInitiator();
            network.join();
          }
        };

    io.writeDurably(disk, 0, noise(1, 512));
    io.writeDurably(disk, 0, noise(2, 512));
    network.complete(true);

    disk.close();
    await().until(() -> !tgt.admin("--mode target --op show").contains("I_T nexus:"));
    assertThat(stored(tgt.file(1), 0, 512)).isEqualTo(noise(2, 512));
  }

  @Test
  void aWriteThatLingersInTheTargetIsDrainedBeforeItIsSentAgain() throws IOException {
    var file = closing(new HoldingFile(folder));
    Tgt tgt = closing(new Tgt(folder).lun(file.path()).start());
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk = member(tgt.url(proxy.port(), 1), 1);
    closing(file::release);
    file.holdNextWrite();
    var write = io.startWrite(disk, 0, noise(1, 512), false);
    file.awaitHeld();

    proxy.cut();

    await().until(() -> proxy.resets.get() >= 2);
    assertThat(proxy.writes).hasValue(1);
    assertThat(write).isNotDone();
    file.release();
    BlockingIo.await(write);
    assertThat(proxy.writes).hasValueGreaterThan(1);
  }

  @Test
  void theNextOpenerDrainsAWriteThatWasGivenUp() throws Exception {
    var file = closing(new HoldingFile(folder));
    Tgt tgt = closing(new Tgt(folder).lun(file.path()).start());
    FaultProxy broken = proxy(tgt);
    BlockDevice first = open(tgt.url(broken.port(), 1), HASTY);
    first.marks().register(1);
    closing(file::release);
    file.holdNextWrite();
    var write = io.startWrite(first, 0, noise(1, 512), false);
    file.awaitHeld();
    broken.refusing = true;
    broken.cut();
    assertThatThrownBy(() -> BlockingIo.await(write)).hasMessageContaining("out of reach");
    first.close();

    FaultProxy sound = proxy(tgt);
    var second = inBackground(() -> member(tgt.url(sound.port(), 1), 1));

    await().until(() -> sound.resets.get() >= 2);
    assertThat(second).isNotDone();
    file.release();
    io.writeDurably(second.get(), 0, noise(2, 512));
    assertThat(stored(file.data(), 0, 512)).isEqualTo(noise(2, 512));
  }

  @Test
  void recoversFromATargetThatFrozeAtFullDepth() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk =
        open(
            tgt.url(proxy.port(), 1),
            OPTIONS.withTimes(Duration.ofSeconds(2), OPTIONS.reconnectLimit()).withWriteBack(true));
    tgt.freeze();
    var running = new ArrayList<CompletableFuture<?>>();
    for (int i = 0; i < 300; i++) {
      running.add(io.startWrite(disk, i * 512L, noise(i, 512), false));
    }

    await().until(() -> proxy.connections.get() > 1);
    tgt.thaw();

    for (int i = 0; i < 300; i++) {
      BlockingIo.await(running.get(i));
      assertThat(stored(tgt.file(1), i * 512L, 512)).isEqualTo(noise(i, 512));
    }
  }

  @Test
  void failsAfterTheLimitAndComesBackOnlyToTheSameDisk() throws IOException {
    Tgt tgt = closing(new Tgt(folder).lun(MIB).serial(1, "first").start());
    BlockDevice disk = open(tgt.url(), HASTY);

    tgt.kill();
    assertThatThrownBy(() -> io.read(disk, 0, 512)).hasMessageContaining("out of reach for 300 ms");

    tgt.serial(1, "second").start();
    await()
        .untilAsserted(
            () ->
                assertThatThrownBy(() -> io.writeDurably(disk, 0, noise(1, 512)))
                    .hasMessageContaining("a different disk"));
    assertThat(stored(tgt.file(1), 0, 512)).isEqualTo(new byte[512]);

    tgt.serial(1, "first").restart();
    await().ignoreExceptions().untilAsserted(() -> io.writeDurably(disk, 0, noise(1, 512)));
    assertThat(stored(tgt.file(1), 0, 512)).isEqualTo(noise(1, 512));
  }

  @Test
  void aRequestThatBreaksEveryConnectionFails() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk = open(tgt.url(proxy.port(), 1), HASTY);
    proxy.onRequest =
        pdu -> {
          if (FaultProxy.isWrite(pdu)) {
            proxy.cut();
          }
        };

    assertThatThrownBy(() -> io.writeDurably(disk, 0, noise(1, 512)))
        .isInstanceOf(IOException.class);
  }

  @Test
  void aFlushReportsWritesThatARestartMayHaveLost() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice cached = open(tgt.url(proxy.port(), 1), OPTIONS.withWriteBack(true));
    cached.marks().register(1);
    BlockingIo.await(io.startWrite(cached, 0, noise(1, 512), false));
    proxy.cut();
    BlockingIo.await(io.startFlush(cached)); // The key is still there, so the cache is too.
    BlockDevice usual = member(tgt.url(), 2);
    BlockingIo.await(io.startWrite(cached, 0, noise(2, 512), false));
    BlockingIo.await(io.startWrite(usual, 512, noise(3, 512), false));

    tgt.restart();

    BlockingIo.await(io.startFlush(usual));
    assertThatThrownBy(() -> BlockingIo.await(io.startFlush(cached)))
        .hasMessageContaining("lost writes");
  }

  @ParameterizedTest
  @ValueSource(ints = {3, 1000})
  void digestsCatchCorruption(int flippedByte) throws IOException {
    Tgt tgt = closing(new Tgt(folder).lun(MIB).digests().start());
    FaultProxy proxy = proxy(tgt);
    proxy.digests = true;
    BlockDevice disk = open(tgt.url(proxy.port(), 1), OPTIONS.withDigests(true));
    io.writeDurably(disk, 0, noise(1, 4096));
    var first = new AtomicBoolean(true);
    proxy.onReply =
        pdu -> {
          if (pdu.length > 4096 && first.getAndSet(false)) {
            pdu[flippedByte] ^= 2;
          }
        };

    assertThat(io.read(disk, 0, 4096)).isEqualTo(noise(1, 4096));
    assertThat(proxy.connections).hasValue(2);
  }
}
