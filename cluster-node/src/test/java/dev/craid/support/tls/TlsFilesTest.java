package dev.craid.support.tls;

import static dev.craid.testing.Programs.run;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;

import dev.craid.support.error.Refusal;
import io.netty.buffer.ByteBufAllocator;
import io.netty.channel.embedded.EmbeddedChannel;
import io.netty.handler.codec.DecoderException;
import io.netty.handler.ssl.SslHandler;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class TlsFilesTest {
  private TestAuthority authority;
  private Path key;

  @BeforeEach
  void create(@TempDir Path folder) throws IOException {
    authority = TestAuthority.create(folder);
    key = authority.file("server-key.pem");
  }

  @ParameterizedTest
  @CsvSource({"RSA, rsa_keygen_bits:2048", "EC, ec_paramgen_curve:P-384"})
  void keysWorkInPkcs8AndInTheirOlderFormat(String algorithm, String option) throws IOException {
    authority.issue("server", algorithm, option);
    assertThat(connects("localhost")).isTrue();

    String older = run("openssl", "pkey", "-traditional", "-in", key);
    assertThat(older).contains("BEGIN " + algorithm + " PRIVATE KEY");
    Files.writeString(key, "Public Key Info:\n\tas certtool writes it\n\n" + older);
    assertThat(connects("localhost")).isTrue();
  }

  @Test
  void theServersCertificateMustNameItsHost() throws IOException {
    assertThat(connects("127.0.0.1")).isTrue();
    assertThat(connects("other.test")).isFalse();
  }

  @Test
  void aRevokedClientIsRefusedAndItsSuccessorIsNot() throws IOException {
    authority.revoke("client");
    assertThat(connects("localhost")).isFalse();
    authority.issue("client", "EC", "ec_paramgen_curve:P-256");
    assertThat(connects("localhost")).isTrue();
  }

  @Test
  void eachBadFileGetsOneLineThatNamesIt() throws IOException {
    Files.writeString(key, run("openssl", "pkey", "-aes128", "-passout", "pass:abcd", "-in", key));
    assertRefused(key, "passphrase");
    Files.copy(authority.file("client-key.pem"), key, StandardCopyOption.REPLACE_EXISTING);
    assertRefused(key, "key of its certificate");
    Files.writeString(key, "hello");
    assertRefused(key, "PEM format");
    Files.delete(key);
    assertRefused(key, "is missing");

    Path certificate = authority.file("server-cert.pem");
    Files.writeString(
        certificate,
        run(
            "openssl",
            "x509",
            "-in",
            certificate,
            "-days",
            "-1",
            "-key",
            authority.file("ca-key.pem")));
    assertRefused(certificate, "renew it");
    Files.writeString(certificate, "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----");
    assertRefused(certificate, "damaged");
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        "-subj",
        "/CN=a",
        "-keyout",
        key,
        "-out",
        certificate);
    assertRefused(certificate, "RSA or EC");
  }

  private void assertRefused(Path file, String cause) {
    assertThatExceptionOfType(Refusal.class)
        .isThrownBy(() -> TlsFiles.server(authority.directory()))
        .withMessageContainingAll(file.toString(), cause)
        .withMessageNotContaining("\n");
  }

  /** Whether a handshake in memory succeeds on both sides. */
  private boolean connects(String host) throws IOException {
    SslHandler server =
        TlsFiles.server(authority.directory()).build().newHandler(ByteBufAllocator.DEFAULT);
    SslHandler client =
        TlsFiles.client(authority.directory())
            .build()
            .newHandler(ByteBufAllocator.DEFAULT, host, 1);
    var serverEnd = new EmbeddedChannel(server);
    var clientEnd = new EmbeddedChannel(client);
    try {
      while (!clientEnd.outboundMessages().isEmpty() || !serverEnd.outboundMessages().isEmpty()) {
        deliver(clientEnd, serverEnd);
        deliver(serverEnd, clientEnd);
      }
      return server.handshakeFuture().isSuccess() && client.handshakeFuture().isSuccess();
    } catch (DecoderException refused) {
      return false;
    } finally {
      serverEnd.finishAndReleaseAll();
      clientEnd.finishAndReleaseAll();
    }
  }

  private static void deliver(EmbeddedChannel from, EmbeddedChannel to) {
    for (Object bytes = from.readOutbound(); bytes != null; bytes = from.readOutbound()) {
      to.writeInbound(bytes);
    }
  }
}
