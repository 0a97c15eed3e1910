package dev.craid.tools.scratch;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import dev.craid.testing.Tools;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.SocketTimeoutException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.SplittableRandom;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Against qemu-nbd, so that the client shares no mistake with the server that it judges. */
class NbdClientTest {
  private static final int SIZE_BYTES = 32 << 20;
  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  @TempDir Path dir;
  private InetSocketAddress address;
  private Child server;

  @BeforeEach
  void startServer() throws IOException {
    address = FreePorts.take();
    Path disk = Files.write(dir.resolve("disk"), new byte[SIZE_BYTES]);
    server =
        Child.start(
            "qemu-nbd",
            new ProcessBuilder(
                Tools.require("qemu-nbd"),
                "--persistent",
                "--format=raw",
                "--discard=unmap",
                "--export-name=disk",
                "--bind=127.0.0.1",
                "--port=" + address.getPort(),
                disk.toString()));
    await()
        .atMost(TIMEOUT)
        .ignoreExceptions()
        .untilAsserted(() -> new NbdClient(address, "disk", TIMEOUT).close());
  }

  @AfterEach
  void killServer() {
    if (server != null) {
      server.kill();
    }
  }

  @Test
  void readsWritesAndTrimsAndOutlivesAnErrorReply() throws IOException {
    var data = new byte[8192];
    new SplittableRandom(1).nextBytes(data);
    assertThatThrownBy(() -> new NbdClient(address, "other", TIMEOUT))
        .hasMessageContaining("refused");
    try (var client = new NbdClient(address, "disk", TIMEOUT)) {
      assertThat(client.sizeBytes()).isEqualTo(SIZE_BYTES);
      client.write(0, data);
      client.writeDurably(8192, data);
      assertThatThrownBy(() -> client.read(SIZE_BYTES, 512))
          .isInstanceOf(NbdClient.ErrorReply.class);
      client.trim(0, 8192);
      client.flush();

      assertThat(client.read(0, 8192)).containsOnly(0);
      assertThat(client.read(8192, 8192)).isEqualTo(data);
    }
  }

  @Test
  void aWriteThatAFrozenServerDoesNotTakeTimesOut() throws Exception {
    try (var client = new NbdClient(address, "disk", Duration.ofSeconds(2))) {
      server.freeze();

      assertThatThrownBy(() -> client.write(0, new byte[SIZE_BYTES]))
          .isInstanceOf(SocketTimeoutException.class);
    }
    server.thaw();
    try (var client = new NbdClient(address, "disk", TIMEOUT)) {
      assertThat(client.read(0, 512)).containsOnly(0);
    }
  }
}
