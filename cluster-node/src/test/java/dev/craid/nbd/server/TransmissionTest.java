package dev.craid.nbd.server;

import static dev.craid.nbd.server.RawClient.DISC;
import static dev.craid.nbd.server.RawClient.EINVAL;
import static dev.craid.nbd.server.RawClient.EIO;
import static dev.craid.nbd.server.RawClient.ENOSPC;
import static dev.craid.nbd.server.RawClient.EPERM;
import static dev.craid.nbd.server.RawClient.ESHUTDOWN;
import static dev.craid.nbd.server.RawClient.FLUSH;
import static dev.craid.nbd.server.RawClient.FUA;
import static dev.craid.nbd.server.RawClient.NO_HOLE;
import static dev.craid.nbd.server.RawClient.READ;
import static dev.craid.nbd.server.RawClient.TRIM;
import static dev.craid.nbd.server.RawClient.WRITE;
import static dev.craid.nbd.server.RawClient.WRITE_ZEROES;
import static dev.craid.nbd.server.Served.MIB;
import static dev.craid.nbd.server.Served.SIZE;
import static dev.craid.nbd.server.Served.noise;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.IoLoops.Transport;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Request.Failure;
import dev.craid.support.volume.Request.Kind;
import java.io.IOException;
import java.util.Arrays;
import java.util.HashMap;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

@ParameterizedClass
@EnumSource(Transport.class)
class TransmissionTest {
  private final Transport transport;
  private Served served;
  private MemoryVolume volume;

  TransmissionTest(Transport transport) {
    this.transport = transport;
  }

  @BeforeEach
  void start() throws IOException {
    served =
        new Served(transport, NbdOptions.defaults(Clock.SYSTEM).withReadOnly("locked"::equals));
    volume = served.volume;
  }

  @AfterEach
  void stop() throws IOException {
    if (served != null) {
      served.close();
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void payloadsOfEverySizeComeBack(boolean structured) throws IOException {
    RawClient client = served.greeted().go("a", structured);
    for (int length : new int[] {512, 4096, 33 << 10, MIB + 512, 32 * MIB, 1024}) {
      byte[] data = noise(length, length);
      assertThat(client.write(512, data)).isZero();
      assertThat(Arrays.mismatch(volume.range(512, length), data)).isEqualTo(-1);
      assertThat(Arrays.mismatch(client.read(512, length), data)).isEqualTo(-1);
    }
    await().until(() -> served.borrowedBytes() == 0);
  }

  @Test
  void commandsAndFlagsReachTheVolume() throws IOException {
    RawClient client = served.client();
    client.startWrite(FUA, 0, new byte[512]);
    client.start(TRIM, 0, 512, 1024);
    client.start(WRITE_ZEROES, FUA, 0, SIZE);
    client.start(WRITE_ZEROES, NO_HOLE, 0, 512);
    client.start(FLUSH, FUA, 0, 0);
    for (int i = 0; i < 5; i++) {
      assertThat(client.reply().error()).isZero();
    }
    assertThat(volume.seen)
        .map(MemoryVolume.Seen::request)
        .extracting(Request::kind, Request::offsetBytes, Request::lengthBytes, Request::fua)
        .containsExactly(
            tuple(Kind.WRITE, 0L, 512L, true),
            tuple(Kind.DISCARD, 512L, 1024L, false),
            tuple(Kind.DISCARD, 0L, (long) SIZE, true),
            tuple(Kind.WRITE_ZEROES, 0L, 512L, false),
            tuple(Kind.FLUSH, 0L, 0L, false));
  }

  @Test
  void repliesDoNotWaitForEarlierRequests() throws IOException {
    volume.holds = request -> request.kind() == Kind.FLUSH;
    RawClient client = served.client();
    long flush = client.start(FLUSH, 0, 0, 0);
    assertThat(client.read(0, 512)).containsOnly(0);
    volume.release();
    assertThat(client.reply().cookie()).isEqualTo(flush);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void badRequestsFailAloneAmongGoodOnes(boolean structured) throws IOException {
    RawClient client = served.greeted().go("a", structured);
    var expected = new HashMap<Long, Integer>();
    expected.put(client.startWrite(0, 0, noise(1, 512)), 0);
    expected.put(client.start(READ, 0, SIZE - 512, 1024), EINVAL);
    expected.put(client.startWrite(0, SIZE, noise(2, MIB)), ENOSPC);
    expected.put(client.startWrite(0, -512, noise(3, 1024)), ENOSPC);
    expected.put(client.start(READ, 0, Long.MAX_VALUE - 511, 1024), EINVAL);
    expected.put(client.startWrite(0, 1, noise(4, 512)), EINVAL);
    expected.put(client.startWrite(0, 0, noise(5, 100)), EINVAL);
    expected.put(client.startWrite(NO_HOLE, 0, noise(6, 512)), EINVAL);
    expected.put(client.start(READ, 0, 0, 32 * MIB + 512), EINVAL);
    expected.put(client.start(READ, 0, 0, 0), EINVAL);
    expected.put(client.start(TRIM, 0, 0, -512), EINVAL);
    expected.put(client.start(WRITE_ZEROES, 0, SIZE, 512), ENOSPC);
    expected.put(client.start(99, 0, 0, 512), EINVAL);
    expected.put(client.start(READ, 0, SIZE - 512, 512), 0);

    var errors = new HashMap<Long, Integer>();
    while (errors.size() < expected.size()) {
      RawClient.Reply reply = client.reply();
      errors.put(reply.cookie(), reply.error());
    }
    assertThat(errors).isEqualTo(expected);
    assertThat(volume.seen).hasSize(2);
    assertThat(client.read(0, 512)).isEqualTo(noise(1, 512));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void theVolumesFailuresReachTheClient(boolean structured) throws IOException {
    RawClient client = served.greeted().go("a", structured);
    volume.failure = Failure.IO_ERROR;
    assertThat(client.call(FLUSH, 0, 0, 0)).isEqualTo(EIO);
    assertThat(client.call(READ, 0, 0, 512)).isEqualTo(EIO);
    volume.failure = Failure.NO_SPACE;
    assertThat(client.write(0, noise(1, 512))).isEqualTo(ENOSPC);
    volume.failure = Failure.OUT_OF_RANGE;
    assertThat(client.call(TRIM, 0, 0, 512)).isEqualTo(EINVAL);
    assertThat(client.call(WRITE_ZEROES, 0, 0, 512)).isEqualTo(ENOSPC);
    volume.failure = Failure.SHUT_DOWN;
    assertThat(client.call(READ, 0, 0, 512)).isEqualTo(ESHUTDOWN);
    volume.failure = null;
    assertThat(client.read(0, 512)).containsOnly(0);
    assertThat(served.registry.scrape())
        .contains(
            "craid_nbd_requests_total{array=\"a\",kind=\"read\"} 3.0",
            "craid_nbd_errors_total{array=\"a\",kind=\"read\"} 2.0",
            "craid_nbd_bytes_total{array=\"a\",kind=\"read\"} 512.0",
            "craid_nbd_request_duration_seconds_bucket{array=\"a\",kind=\"read\",le=\"+Inf\"} 3",
            "craid_nbd_connections{array=\"a\"} 1.0");
  }

  @Test
  void boundsFollowThePresentSize() throws IOException {
    volume.sizeBytes = MIB;
    RawClient client = served.client();
    assertThat(client.call(READ, 0, MIB, 512)).isEqualTo(EINVAL);
    volume.sizeBytes = 2 * MIB;
    assertThat(client.call(READ, 0, MIB, 512)).isZero();
  }

  @Test
  void aReadOnlyExportTakesNoChangeEvenAsTheDefault() throws IOException {
    served.exports.set(0, new Export("locked", volume));
    RawClient client = served.greeted().go("", false);
    assertThat(client.write(0, noise(1, 512))).isEqualTo(EPERM);
    assertThat(client.call(TRIM, 0, 0, 512)).isEqualTo(EPERM);
    assertThat(client.call(WRITE_ZEROES, 0, 0, 512)).isEqualTo(EPERM);
    assertThat(volume.seen).isEmpty();
    assertThat(client.read(0, 512)).containsOnly(0);
  }

  @Test
  void aBrokenStreamClosesOnlyItsOwnConnection() throws IOException {
    RawClient bystander = served.client();
    RawClient garbled = served.client();
    garbled.send(new byte[28]);
    RawClient oversized = served.client();
    oversized.start(WRITE, 0, 0, 32 * MIB + 512);
    assertThat(garbled.bytesUntilClosed()).isZero();
    assertThat(oversized.bytesUntilClosed()).isZero();
    assertThat(bystander.write(0, noise(1, 512))).isZero();
  }

  @Test
  void aStalledWriteNeverReturnsFromThePast() throws IOException {
    volume.holds = Request::fua;
    RawClient first = served.client();
    first.startWrite(FUA, 0, noise(1, 512));
    await().until(() -> volume.held.size() == 1);
    assertThat(volume.held.getFirst().isCancelled()).isFalse();
    first.close();
    await().until(() -> volume.held.getFirst().isCancelled());

    RawClient second = served.client();
    assertThat(second.write(0, noise(2, 512))).isZero();
    volume.release();
    await()
        .until(
            () -> served.registry.scrape().contains("errors_total{array=\"a\",kind=\"write\"} 1"));
    assertThat(second.read(0, 512)).isEqualTo(noise(2, 512));
  }

  @Test
  void disconnectFinishesRequestsEvenThoseNotYetAdmitted() throws IOException {
    volume.holds = _ -> true;
    RawClient client = served.client();
    int count = NbdLimits.CONNECTION_REQUESTS + 50;
    for (int i = 0; i < count; i++) {
      client.startWrite(0, i * 512L, noise(i, 512));
    }
    client.start(DISC, 0, 0, 0);
    client.socket.shutdownOutput();
    await().until(() -> volume.held.size() == NbdLimits.CONNECTION_REQUESTS);
    volume.release();
    for (int i = 0; i < count; i++) {
      assertThat(client.reply().error()).isZero();
    }
    assertThat(client.bytesUntilClosed()).isZero();
    assertThat(volume.range((count - 1) * 512, 512)).isEqualTo(noise(count - 1, 512));
  }

  @Test
  void aClientThatHasShutItsSideStillGetsRepliesLargerThanTheSocketHolds() throws IOException {
    volume.holds = _ -> true;
    RawClient client = served.client();
    client.start(READ, 0, 0, 32 * MIB);
    client.start(DISC, 0, 0, 0);
    client.socket.shutdownOutput();
    await().until(() -> volume.held.size() == 1);
    volume.release();
    await().until(() -> client.socket.getInputStream().available() > 0);
    // Asked on the loop, so the server has met the full socket before the client reads.
    assertThat(volume.seen.getFirst().isCancelled()).isFalse();
    assertThat(client.reply().data().remaining()).isEqualTo(32 * MIB);
    assertThat(client.bytesUntilClosed()).isZero();
  }

  @Test
  void withdrawingAnExportEndsItsConnectionsAndNoOthers() throws IOException {
    served.exports.add(new Export("b", new MemoryVolume(MIB)));
    RawClient other = served.greeted().go("b", false);
    RawClient client = served.client();
    volume.holds = _ -> true;
    client.startWrite(0, 0, noise(1, 512));
    await().until(() -> volume.held.size() == 1);

    served.exports.getFirst().withdraw();
    assertThat(volume.held.getFirst().isCancelled()).isTrue();
    assertThat(client.bytesUntilClosed()).isZero();
    assertThat(served.client().bytesUntilClosed()).isZero();
    assertThat(other.read(0, 512)).containsOnly(0);
    volume.release();
  }

  @Test
  void aWriteThatIsGivenUpWithItsExportIsNotAnswered() throws IOException {
    RawClient client = served.client();
    volume.holds = _ -> true;
    client.startWrite(0, 0, noise(1, 512));
    await().until(() -> volume.held.size() == 1);
    MemoryVolume.Seen write = volume.held.removeFirst();

    write
        .loop()
        .execute(
            () -> {
              served.exports.getFirst().withdraw();
              write.request().fail(Request.Failure.SHUT_DOWN);
            });

    assertThat(client.bytesUntilClosed()).isZero();
  }

  @Test
  void closingTheServerEndsConnectionsAndFreesThePort() throws IOException {
    RawClient client = served.client();
    served.server.close();
    assertThat(client.bytesUntilClosed()).isZero();
    NbdServer.checkFree(served.server.address());
  }
}
