package dev.craid.nbd.server;

import static dev.craid.nbd.server.RawClient.ACK;
import static dev.craid.nbd.server.RawClient.ERR_TLS_REQD;
import static dev.craid.nbd.server.RawClient.EXPORT_NAME;
import static dev.craid.nbd.server.RawClient.GO;
import static dev.craid.nbd.server.RawClient.LIST;
import static dev.craid.nbd.server.RawClient.STARTTLS;
import static dev.craid.nbd.server.RawClient.join;
import static dev.craid.nbd.server.RawClient.naming;
import static dev.craid.nbd.server.RawClient.option;
import static dev.craid.nbd.server.Served.MIB;
import static dev.craid.nbd.server.Served.SIZE;
import static dev.craid.nbd.server.Served.noise;
import static dev.craid.testing.Programs.attempt;
import static dev.craid.testing.Programs.run;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.disk.IoLoops.Transport;
import dev.craid.support.time.Clock;
import dev.craid.support.tls.TestAuthority;
import dev.craid.support.tls.TlsFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** libnbd's and qemu's tools against the server, with and without TLS. */
class RealClientsTest {
  @TempDir static Path folder;
  private static TestAuthority authority;
  private static Path image;
  private static byte[] content;

  @BeforeAll
  static void prepare() throws IOException {
    authority = TestAuthority.create(folder.resolve("ours"));
    content = Arrays.copyOf(noise(1, 8 * MIB), SIZE);
    image = Files.write(folder.resolve("image"), content);
  }

  @ParameterizedTest
  @EnumSource(Transport.class)
  void libnbdSeesEveryFeatureAndCopiesBothWays(Transport transport) throws IOException {
    try (var served = new Served(transport, NbdOptions.defaults(Clock.SYSTEM))) {
      String uri = "nbd://127.0.0.1:" + port(served);
      assertThat(run("nbdinfo", "--list", uri))
          .contains(
              "newstyle-fixed without TLS",
              "export=\"a\"",
              "export-size: " + SIZE,
              "can_flush: true",
              "can_fua: true",
              "can_trim: true",
              "can_zero: true",
              "can_df: true",
              "can_multi_conn: true",
              "is_read_only: false",
              "block_size_minimum: 512",
              "block_size_preferred: 4096",
              "block_size_maximum: 33554432");
      Arrays.fill(served.volume.bytes, (byte) 1);
      run("nbdcopy", "--flush", image, uri);
      assertThat(Arrays.mismatch(served.volume.range(0, SIZE), content)).isEqualTo(-1);
      run("nbdcopy", uri + "/a", folder.resolve("copy"));
      assertThat(Files.mismatch(folder.resolve("copy"), image)).isEqualTo(-1);
    }
  }

  @ParameterizedTest
  @EnumSource(Transport.class)
  void qemuConvertsAndAlignsItsOwnRequests(Transport transport) throws IOException {
    try (var served = new Served(transport, NbdOptions.defaults(Clock.SYSTEM))) {
      served.volume.blockBytes = 4096;
      String uri = "nbd://127.0.0.1:" + port(served) + "/a";
      run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, uri);
      run("qemu-img", "compare", "-f", "raw", "-F", "raw", image, uri);
      run(
          "qemu-io",
          "-f",
          "raw",
          "-d",
          "unmap",
          "-c",
          "write -f -P 7 100 1000",
          "-c",
          "write -z 8k 4k",
          "-c",
          "discard 12k 4k",
          "-c",
          "flush",
          "-c",
          "read -P 7 100 1000",
          uri);
      byte[] expected = content.clone();
      Arrays.fill(expected, 100, 1100, (byte) 7);
      Arrays.fill(expected, 8192, 16384, (byte) 0);
      assertThat(Arrays.mismatch(served.volume.range(0, SIZE), expected)).isEqualTo(-1);
    }
  }

  @Test
  void clientsSeeThatAnExportIsReadOnly() throws IOException {
    try (var served =
        new Served(Transport.best(), NbdOptions.defaults(Clock.SYSTEM).withReadOnly(_ -> true))) {
      String uri = "nbd://127.0.0.1:" + port(served);
      assertThat(run("nbdinfo", uri)).contains("is_read_only: true", "can_trim: false");
      assertThat(attempt("nbdcopy", image, uri).output()).contains("read-only");
    }
  }

  @ParameterizedTest
  @EnumSource(Transport.class)
  void bothFamiliesOfClientsWorkOverTls(Transport transport) throws IOException {
    try (var served = new Served(transport, tls())) {
      String uri = tlsUri(served, authority.directory());
      assertThat(run("nbdinfo", uri)).contains("newstyle-fixed with TLS");
      run("nbdcopy", image, uri);
      assertThat(Arrays.mismatch(served.volume.range(0, SIZE), content)).isEqualTo(-1);
      run(
          "qemu-img",
          "compare",
          "--object",
          credentials(authority.directory()),
          "--image-opts",
          tlsImage(served),
          "file.filename=" + image);
    }
  }

  @Test
  void withoutAValidCertificateNothingCanBeReached() throws IOException {
    Path stranger = TestAuthority.create(folder.resolve("theirs")).directory();
    Files.write(stranger.resolve("ca-cert.pem"), Files.readAllBytes(authority.file("ca-cert.pem")));
    Path anonymous = Files.createDirectory(folder.resolve("anonymous"));
    Files.copy(authority.file("ca-cert.pem"), anonymous.resolve("ca-cert.pem"));
    try (var served = new Served(Transport.best(), tls())) {
      for (Path certificates : new Path[] {stranger, anonymous}) {
        assertThat(attempt("nbdinfo", tlsUri(served, certificates)).status()).isNotZero();
        assertThat(
                attempt(
                        "qemu-img",
                        "info",
                        "--object",
                        credentials(certificates),
                        "--image-opts",
                        tlsImage(served))
                    .status())
            .isNotZero();
      }
      RawClient plain = served.greeted();
      assertThat(plain.outcome(LIST, new byte[0])).isEqualTo(ERR_TLS_REQD);
      assertThat(plain.outcome(GO, naming("a"))).isEqualTo(ERR_TLS_REQD);
      plain.send(option(EXPORT_NAME, 0, new byte[0]));
      assertThat(plain.bytesUntilClosed()).isZero();

      RawClient early = served.greeted();
      early.send(join(option(STARTTLS, 0, new byte[0]), option(GO, 7, naming("a"))));
      assertThat(early.bytesUntilClosed()).isZero();

      RawClient late = served.greeted();
      assertThat(late.outcome(STARTTLS, new byte[0])).isEqualTo(ACK);
      late.send(option(GO, 7, naming("a")));
      late.bytesUntilClosed();
      // An export's meters appear with its first connection.
      assertThat(served.registry.scrape()).doesNotContain("array=");
      run("nbdinfo", tlsUri(served, authority.directory()));
      assertThat(served.registry.scrape()).contains("array=");
    }
  }

  private static NbdOptions tls() throws IOException {
    return NbdOptions.defaults(Clock.SYSTEM)
        .withTls(TlsFiles.server(authority.directory()).build());
  }

  private static int port(Served served) {
    return served.server.address().getPort();
  }

  private static String tlsUri(Served served, Path certificates) {
    return "nbds://127.0.0.1:" + port(served) + "/a?tls-certificates=" + certificates;
  }

  private static String credentials(Path certificates) {
    return "tls-creds-x509,id=tls,endpoint=client,dir=" + certificates;
  }

  private static String tlsImage(Served served) {
    return "driver=nbd,host=127.0.0.1,export=a,tls-creds=tls,port=" + port(served);
  }
}
