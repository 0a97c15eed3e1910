package dev.craid.nbd.server;

import static dev.craid.nbd.server.RawClient.GO;
import static dev.craid.nbd.server.RawClient.READ;
import static dev.craid.nbd.server.RawClient.TRIM;
import static dev.craid.nbd.server.RawClient.WRITE;
import static dev.craid.nbd.server.RawClient.join;
import static dev.craid.nbd.server.RawClient.naming;
import static dev.craid.nbd.server.RawClient.option;
import static dev.craid.nbd.server.Served.MIB;
import static dev.craid.nbd.server.Served.noise;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.IoLoops.Transport;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Request;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.SocketException;
import java.util.Arrays;
import java.util.Random;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

class NbdFuzzTest {
  @ParameterizedTest
  @EnumSource(Transport.class)
  void aStreamMeansTheSameWhereverItIsCut(Transport transport) throws IOException {
    var random = new Random(1);
    var model = new byte[MIB];
    try (var served = new Served(transport, NbdOptions.defaults(Clock.SYSTEM))) {
      RawClient client = served.greeted().go("a", true);
      for (int round = 0; round < 20; round++) {
        var stream = new ByteArrayOutputStream();
        for (int i = 0; i < 10; i++) {
          int length = 512 * (1 + random.nextInt(random.nextBoolean() ? 8 : 600));
          int offset = 512 * random.nextInt((MIB - length) / 512);
          byte[] data = noise(random.nextLong(), length);
          stream.write(join(client.header(WRITE, 0, offset, length), data));
          System.arraycopy(data, 0, model, offset, length);
        }
        sendInPieces(client, stream.toByteArray(), random);
        for (int i = 0; i < 10; i++) {
          assertThat(client.reply().error()).isZero();
        }
        assertThat(Arrays.mismatch(client.read(0, MIB), model)).as("round %d", round).isEqualTo(-1);
      }
    }
  }

  @ParameterizedTest
  @EnumSource(Transport.class)
  void damagedSessionsEndAndLeaveNothingBehind(Transport transport) throws IOException {
    var random = new Random(2);
    try (var served = new Served(transport, NbdOptions.defaults(Clock.SYSTEM))) {
      served.volume.sizeBytes = 4 * MIB;
      RawClient bystander = served.client();
      for (int session = 0; session < 150; session++) {
        try (RawClient client = served.greeted()) {
          sendAndHangUp(client, damage(session(client, random), random));
          client.bytesUntilClosed();
        }
      }
      assertThat(bystander.write(0, noise(1, 512))).isZero();
      await().until(() -> served.borrowedBytes() == 0);
      await()
          .until(() -> served.registry.scrape().contains("craid_nbd_connections{array=\"a\"} 1.0"));
      assertThat(served.volume.seen)
          .map(MemoryVolume.Seen::request)
          .filteredOn(request -> request.kind() != Request.Kind.FLUSH)
          .hasSizeGreaterThan(150)
          .allSatisfy(
              request -> {
                assertThat(request.lengthBytes()).isPositive();
                assertThat(request.offsetBytes()).isBetween(0L, 4 * MIB - request.lengthBytes());
                assertThat((request.offsetBytes() | request.lengthBytes()) % 512).isZero();
              });
    }
  }

  private static byte[] session(RawClient client, Random random) throws IOException {
    var stream = new ByteArrayOutputStream();
    stream.write(option(8 + random.nextInt(3), 0, new byte[0]));
    stream.write(option(GO, 7, naming("a")));
    for (int i = 0; i < 12; i++) {
      stream.write(
          client.header(
              random.nextBoolean() ? READ : TRIM,
              0,
              512L * random.nextInt(9000),
              512 << random.nextInt(13)));
    }
    stream.write(join(client.header(WRITE, 0, 0, 512), new byte[512]));
    return stream.toByteArray();
  }

  private static byte[] damage(byte[] bytes, Random random) {
    for (int hits = random.nextInt(4); hits > 0; hits--) {
      bytes[random.nextInt(bytes.length - 512)] = (byte) random.nextInt();
    }
    return random.nextBoolean() ? bytes : Arrays.copyOf(bytes, random.nextInt(bytes.length));
  }

  private static void sendAndHangUp(RawClient client, byte[] bytes) throws IOException {
    try {
      client.send(bytes);
      client.socket.shutdownOutput();
    } catch (SocketException ignored) {
      // The server hung up first.
    }
  }

  private static void sendInPieces(RawClient client, byte[] bytes, Random random)
      throws IOException {
    for (int at = 0; at < bytes.length; ) {
      int end = Math.min(bytes.length, at + 1 + random.nextInt(1 << random.nextInt(18)));
      client.send(Arrays.copyOfRange(bytes, at, end));
      at = end;
    }
  }
}
