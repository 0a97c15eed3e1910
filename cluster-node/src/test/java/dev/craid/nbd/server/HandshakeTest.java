package dev.craid.nbd.server;

import static dev.craid.nbd.server.RawClient.ABORT;
import static dev.craid.nbd.server.RawClient.ACK;
import static dev.craid.nbd.server.RawClient.ERR_INVALID;
import static dev.craid.nbd.server.RawClient.ERR_POLICY;
import static dev.craid.nbd.server.RawClient.ERR_TOO_BIG;
import static dev.craid.nbd.server.RawClient.ERR_UNKNOWN;
import static dev.craid.nbd.server.RawClient.ERR_UNSUP;
import static dev.craid.nbd.server.RawClient.EXPORT_NAME;
import static dev.craid.nbd.server.RawClient.GO;
import static dev.craid.nbd.server.RawClient.INFO;
import static dev.craid.nbd.server.RawClient.LIST;
import static dev.craid.nbd.server.RawClient.READ;
import static dev.craid.nbd.server.RawClient.STARTTLS;
import static dev.craid.nbd.server.RawClient.STRUCTURED_REPLY;
import static dev.craid.nbd.server.RawClient.join;
import static dev.craid.nbd.server.RawClient.naming;
import static dev.craid.nbd.server.RawClient.option;
import static dev.craid.nbd.server.Served.MIB;
import static dev.craid.nbd.server.Served.SIZE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.IoLoops.Transport;
import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import java.io.IOException;
import java.time.Duration;
import java.util.HexFormat;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.EnumSource;

@ParameterizedClass
@EnumSource(Transport.class)
class HandshakeTest {
  private static final byte[] NOTHING = {};

  private final Transport transport;
  private Served served;

  HandshakeTest(Transport transport) {
    this.transport = transport;
  }

  @BeforeEach
  void start() throws IOException {
    served = new Served(transport, NbdOptions.defaults(Clock.SYSTEM));
  }

  @AfterEach
  void stop() throws IOException {
    if (served != null) {
      served.close();
    }
  }

  @Test
  void anUnknownOptionWithAPayloadDerailsNeitherGoNorExportName() throws IOException {
    RawClient modern = served.greeted();
    assertThat(modern.outcome(999, Served.noise(1, 20_000))).isEqualTo(ERR_UNSUP);
    assertThat(modern.go("a", false).read(0, 512)).containsOnly(0);

    for (int padding : new int[] {0, 124}) {
      RawClient old = served.connect().greet(padding == 0 ? 3 : 1);
      assertThat(old.outcome(999, Served.noise(2, 33))).isEqualTo(ERR_UNSUP);
      old.send(join(option(EXPORT_NAME, 1, "a".getBytes(UTF_8)), old.header(READ, 0, 0, 512)));
      assertThat(old.in.readLong()).isEqualTo(SIZE);
      assertThat(old.in.readUnsignedShort()).isEqualTo(0x16d);
      assertThat(old.in.readNBytes(padding)).isEqualTo(new byte[padding]);
      assertThat(old.reply().error()).isZero();
    }
  }

  @Test
  void infoGivesSizeFlagsNameAndBlockSizes() throws IOException {
    served.volume.blockBytes = 4096;
    assertThat(served.greeted().ask(INFO, naming("")))
        .map(reply -> HexFormat.of().formatHex(reply.data().array()))
        .containsExactly("00000000000002800000016d", "000161", "0003000010000000100002000000", "");
  }

  @Test
  void withTwoExportsBothAreListedAndNeitherIsTheDefault() throws IOException {
    served.exports.add(new Export("bé", new MemoryVolume(MIB)));
    RawClient client = served.greeted();
    assertThat(client.ask(LIST, NOTHING))
        .map(reply -> HexFormat.of().formatHex(reply.data().array()))
        .containsExactly("0000000161", "0000000362c3a9", "");
    assertThat(client.outcome(GO, naming(""))).isEqualTo(ERR_UNKNOWN);
    assertThat(client.outcome(GO, naming("c"))).isEqualTo(ERR_UNKNOWN);
    assertThat(client.outcome(GO, naming("bé"))).isEqualTo(ACK);
  }

  @Test
  void malformedOptionsFailAlone() throws IOException {
    RawClient client = served.greeted();
    for (int option : new int[] {LIST, STRUCTURED_REPLY, STARTTLS, INFO}) {
      assertThat(client.outcome(option, new byte[1])).isEqualTo(ERR_INVALID);
    }
    assertThat(client.outcome(GO, new byte[] {-1, -1, -1, -1, 0, 0})).isEqualTo(ERR_INVALID);
    assertThat(client.outcome(GO, new byte[] {0, 0, 0, 0, 0, 1})).isEqualTo(ERR_INVALID);
    assertThat(client.outcome(STARTTLS, NOTHING)).isEqualTo(ERR_POLICY);
    assertThat(client.outcome(ABORT, NOTHING)).isEqualTo(ACK);
    assertThat(client.bytesUntilClosed()).isZero();
  }

  @Test
  void whatCannotBeAnsweredEndsTheConnection() throws IOException {
    assertThat(served.connect().greet(4).bytesUntilClosed()).isZero();
    for (byte[] bytes : new byte[][] {new byte[16], option(EXPORT_NAME, 1, new byte[] {'c'})}) {
      RawClient client = served.greeted();
      client.send(bytes);
      assertThat(client.bytesUntilClosed()).isZero();
    }
    RawClient huge = served.greeted();
    huge.send(option(GO, -1, NOTHING));
    assertThat(huge.optionReplies(GO).getLast().type()).isEqualTo(ERR_TOO_BIG);
    assertThat(huge.bytesUntilClosed()).isZero();

    RawClient chatty = served.greeted();
    for (int i = 0; i < NbdLimits.MAX_OPTIONS; i++) {
      assertThat(chatty.outcome(999, NOTHING)).isEqualTo(ERR_UNSUP);
    }
    chatty.send(option(999, 0, NOTHING));
    assertThat(chatty.bytesUntilClosed()).isZero();
  }

  @Test
  void theDeadlineEndsOnlyUnfinishedHandshakes() throws IOException {
    served.client(); // Loads the classes, outside the deadline.
    restart(new NbdLimits(8, Duration.ofSeconds(1), 32 * MIB, Duration.ofSeconds(10)));
    RawClient working = served.client();
    assertThat(served.greeted().bytesUntilClosed()).isZero();
    assertThat(working.read(0, 512)).containsOnly(0);
  }

  @Test
  void aPlaceIsFreeAgainOnceItsConnectionAndRequestsHaveEnded() throws IOException {
    restart(new NbdLimits(1, Duration.ofSeconds(60), 32 * MIB, Duration.ofSeconds(10)));
    served.volume.holds = _ -> true;
    RawClient first = served.client();
    assertThat(served.connect().bytesUntilClosed()).isZero();
    first.start(READ, 0, 0, 512);
    first.close();
    await()
        .until(() -> served.volume.held.size() == 1 && served.volume.held.getFirst().isCancelled());
    assertThat(served.connect().bytesUntilClosed()).isZero();
    assertThat(served.registry.scrape()).contains("craid_nbd_refused_connections_total 2.0");

    served.volume.release();
    await().until(() -> served.connect().in.read() == 'N');
  }

  @Test
  void aTakenPortIsRefusedInOneLine() {
    assertThatExceptionOfType(Refusal.class)
        .isThrownBy(() -> NbdServer.checkFree(served.server.address()))
        .withMessageContainingAll(":" + served.server.address().getPort(), "--nbd")
        .withMessageNotContaining("\n");
  }

  private void restart(NbdLimits limits) throws IOException {
    served.close();
    served = new Served(transport, NbdOptions.defaults(Clock.SYSTEM).withLimits(limits));
  }
}
