package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowableOfType;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.NoSpaceException;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.WriteInDoubtException;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What is retried, and what a failure says about its cause. */
class IscsiFailureTest extends Bench {
  private static final IscsiOptions HASTY =
      OPTIONS.withTimes(OPTIONS.timeout(), Duration.ofMillis(300));

  @ParameterizedTest
  @CsvSource({"false, true", "true, false"})
  void anUnansweredWriteIsInDoubtUntilTheTargetIsDrained(boolean zeroing, boolean closed)
      throws Exception {
    var file = closing(new HoldingFile(folder));
    Tgt tgt = closing(new Tgt(folder).lun(file.path()).start());
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk = open(tgt.url(proxy.port(), 1), HASTY);
    disk.marks().register(1);
    io.writeDurably(disk, 0, noise(1, 512));
    closing(file::release);
    file.holdNextWrite();
    CompletableFuture<?> write =
        zeroing
            ? io.start(done -> disk.writeZeroes(io.loop(), 0, 512, false, false, done))
            : io.startWrite(disk, 0, new byte[512], false);
    file.awaitHeld();
    proxy.refusing = true;
    proxy.cut();

    var settled =
        catchThrowableOfType(WriteInDoubtException.class, () -> BlockingIo.await(write))
            .settled()
            .toCompletableFuture();
    assertThatThrownBy(() -> io.writeDurably(disk, 0, noise(2, 512)))
        .as("a write that was never sent")
        .isExactlyInstanceOf(UnreachableException.class);
    assertThatThrownBy(() -> io.read(disk, 0, 512)).isExactlyInstanceOf(UnreachableException.class);
    assertThatThrownBy(disk::sizeBytes).isExactlyInstanceOf(UnreachableException.class);

    if (closed) {
      disk.close();
      int attempts = proxy.connections.get();
      await().until(() -> proxy.connections.get() > attempts + 4); // Beyond the reconnect limit.
    }
    proxy.refusing = false;
    await().until(() -> proxy.resets.get() >= 2);
    assertThat(settled).isNotDone();
    file.release();
    settled.get();
    assertThat(stored(file.data(), 0, 512)).isEqualTo(new byte[512]);
  }

  @Test
  void waitsOutWhatLinuxWaitsOutAndNamesTheRest() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk = member(tgt.url(proxy.port(), 1), 1);
    for (int reason : new int[] {1, 4, 5, 6, 7, 8, 9, 0xa, 0x11, 0x14, 0x1a, 0x1b, 0x1d}) {
      proxy.writes.set(0);
      proxy.failWrites(2, 0x2, 0x0400 | reason);
      io.writeDurably(disk, 0, noise(reason, 512));
      assertThat(proxy.writes).hasValue(3);
    }
    proxy.failWrites(5, 0x3, 0x0c00);
    io.writeDurably(disk, 0, noise(1, 512));

    assertFails(proxy, disk, 6, 0x3, 0x0c00, IOException.class);
    assertFails(proxy, disk, 1, 0x3, 0x1100, IOException.class);
    assertFails(proxy, disk, 1, 0x2, 0x0403, IOException.class);
    assertFails(proxy, disk, 1, 0xb, 0x1001, IOException.class);
    assertFails(proxy, disk, 1, 0x7, 0x2707, NoSpaceException.class);
  }

  @Test
  void aLunThatStaysNotReadyOrGoesAwayIsUnreachable() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk = open(tgt.url(proxy.port(), 1), HASTY);

    assertFails(proxy, disk, Integer.MAX_VALUE, 0x2, 0x0414, UnreachableException.class);
    tgt.kill();
    assertThatThrownBy(() -> open(tgt.url())).isInstanceOf(UnreachableException.class);
  }

  private void assertFails(
      FaultProxy proxy, BlockDevice disk, int times, int senseKey, int senseCode, Class<?> type) {
    proxy.failWrites(times, senseKey, senseCode);
    assertThatThrownBy(() -> io.writeDurably(disk, 0, noise(1, 512)))
        .isExactlyInstanceOf(type)
        .hasMessageContaining("sense %x/%02x/%02x", senseKey, senseCode >> 8, senseCode & 0xff);
  }
}
