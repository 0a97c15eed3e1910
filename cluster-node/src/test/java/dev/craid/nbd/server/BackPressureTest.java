package dev.craid.nbd.server;

import static dev.craid.nbd.server.RawClient.READ;
import static dev.craid.nbd.server.RawClient.TRIM;
import static dev.craid.nbd.server.RawClient.WRITE;
import static dev.craid.nbd.server.Served.MIB;
import static dev.craid.nbd.server.Served.SIZE;
import static dev.craid.nbd.server.Served.noise;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.craid.disk.IoLoops.Transport;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import dev.craid.testing.Slow;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import java.util.Optional;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.EnumSource;

@ParameterizedClass
@EnumSource(Transport.class)
@Slow
class BackPressureTest {
  private static final Duration NEVER = Duration.ofHours(1);
  private static final Duration A_WHILE = Duration.ofMillis(200);

  private final Transport transport;
  private Served served;
  private MemoryVolume volume;

  BackPressureTest(Transport transport) {
    this.transport = transport;
  }

  private void start(int sharedBytes, Duration stallTimeout) throws IOException {
    var limits = new NbdLimits(8, NEVER, sharedBytes, stallTimeout);
    served =
        new Served(
            transport,
            NbdOptions.defaults(Clock.SYSTEM)
                .withLimits(limits)
                .withUnlisted(name -> Optional.of(new Export(name, volume))));
    volume = served.volume;
  }

  @AfterEach
  void stop() throws IOException {
    if (served != null) {
      served.close();
    }
  }

  @Test
  void aClientThatReadsNoRepliesHoldsBoundedMemoryAndOthersGoOn() throws IOException {
    start(32 * MIB, NEVER);
    RawClient deaf = served.client();
    for (int i = 0; i < 100; i++) {
      deaf.start(READ, 0, 0, MIB);
    }
    await().until(() -> served.borrowedBytes() == 32 * MIB - NbdLimits.RESERVE_BYTES);
    // The kernel's socket buffers take some replies too.
    await().during(A_WHILE).until(() -> volume.readBytes.get() < 64 * MIB);
    assertThat(served.client().write(0, noise(1, NbdLimits.RESERVE_BYTES))).isZero();

    for (int i = 0; i < 100; i++) {
      assertThat(deaf.reply().error()).isZero();
    }
    await().until(() -> served.borrowedBytes() == 0);
  }

  /** Clients may be waiting for the very node that forwards. */
  @Test
  void forwardedRequestsDoNotWaitForClientsMemory() throws IOException {
    start(32 * MIB, NEVER);
    served.client().start(WRITE, 0, 0, 32 * MIB); // It never sends the payload.
    await().until(() -> served.borrowedBytes() > 31 * MIB);

    assertThat(served.greeted().go("door", false).write(0, noise(1, 4 * MIB))).isZero();
  }

  @Test
  void aStalledClientIsDroppedOnlyOnceOthersWaitForItsMemory() throws IOException {
    start(32 * MIB, Duration.ofMillis(50));
    for (int command : new int[] {READ, WRITE}) {
      RawClient stalled = served.client();
      stalled.start(command, 0, 0, 32 * MIB); // Neither reads the reply nor sends the payload.
      await()
          .during(A_WHILE)
          .until(() -> served.borrowedBytes() == 32 * MIB - NbdLimits.RESERVE_BYTES);
      assertThat(served.client().call(TRIM, 0, 0, SIZE)).isZero();
      assertThat(stalled.bytesUntilClosed()).isLessThan(32 * MIB);
    }
  }

  @Test
  void writesStayInTheSocketWhileTheVolumeIsBusy() throws Exception {
    start(256 * MIB, NEVER);
    volume.holds = _ -> true;
    RawClient client = served.client();
    byte[] data = noise(1, MIB);
    // More than the server takes, plus all that the kernel's socket buffers can grow to hold.
    var headers = new byte[160][];
    Arrays.setAll(headers, i -> client.header(WRITE, 0, (long) (i % 40) * MIB, MIB));
    var sender =
        new FutureTask<>(
            () -> {
              for (byte[] header : headers) {
                client.send(header);
                client.send(data);
              }
              return true;
            });
    Thread.startVirtualThread(sender);
    await().atMost(Duration.ofSeconds(60)).during(A_WHILE).until(() -> volume.held.size() == 64);
    assertThat(sender).isNotDone();

    volume.release();
    sender.get();
    for (int i = 0; i < headers.length; i++) {
      assertThat(client.reply().error()).isZero();
    }
    for (int i = 0; i < 40; i++) {
      assertThat(Arrays.mismatch(volume.range(i * MIB, MIB), data)).isEqualTo(-1);
    }
  }

  @Test
  void aPausedConnectionSeesItsPeerGoAndStartsNothingMore() throws IOException {
    start(256 * MIB, NEVER);
    volume.holds = _ -> true;
    RawClient client = served.client();
    for (int i = 0; i < 8; i++) {
      client.start(TRIM, 0, 0, SIZE);
    }
    client.startWrite(0, 0, noise(1, 4096));
    await().during(A_WHILE).until(() -> volume.held.size() == 8);
    client.close();
    await().until(() -> volume.held.getFirst().isCancelled());

    volume.release();
    await().until(() -> served.borrowedBytes() == 0);
    assertThat(volume.seen).hasSize(8);
  }

  @Test
  void aConnectionThatNoLongerReadsStillSeesAReset() throws IOException {
    assumeTrue(transport != Transport.NIO, "NIO cannot watch a socket without reading it");
    start(256 * MIB, NEVER);
    volume.holds = _ -> true;
    RawClient client = served.client();
    for (int i = 0; i < 8; i++) {
      client.start(TRIM, 0, 0, SIZE);
    }
    client.startWrite(0, 0, noise(1, MIB + 4096)); // More than the server reads ahead.
    await().during(A_WHILE).until(() -> volume.held.size() == 8);
    client.socket.setSoLinger(true, 0);
    client.close();
    await().until(() -> volume.held.getFirst().isCancelled());
    volume.release();
  }
}
