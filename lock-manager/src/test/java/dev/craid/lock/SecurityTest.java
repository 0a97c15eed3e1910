package dev.craid.lock;

import static dev.craid.lock.Cluster.background;
import static dev.craid.lock.Cluster.bytes;
import static dev.craid.lock.state.LockMode.EX;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.testing.TestZooKeeper;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Future;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.ZooKeeper;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SecurityTest {
  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  @TempDir Path directory;

  @Test
  void withDigestOnlyTheSameIdentityGetsAtAnyZnode() throws Exception {
    try (var cluster = new Cluster();
        ZooKeeper stranger = cluster.rawClient()) {
      var open =
          ZooKeeperSettings.of(cluster.zooKeeper.connectString(), TIMEOUT).withRootPath("/a/b");
      ZooKeeperSettings settings = open.withDigest("craid", "s3cret");
      assertThat(settings.toString()).contains("craid").doesNotContain("s3cret");
      Lockspace space = join(cluster.connect(settings), "a");
      space.lock("r").convert(EX);
      space.writeNote("n", bytes("note"));
      assertThat(join(cluster.connect(settings), "b").readNote("n")).isEqualTo(bytes("note"));

      for (ZooKeeperSettings wrong : List.of(open, open.withDigest("craid", "guess"))) {
        assertThatThrownBy(() -> cluster.connect(wrong))
            .hasMessage(
                "ZooKeeper refused access to /a/b: give every node the same ZooKeeper user and"
                    + " password");
      }
      var paths = LockspacePaths.of("/a/b", Cluster.SPACE);
      long incarnation = space.self().incarnation();
      var znodes = new ArrayList<>(paths.skeleton());
      znodes.addAll(List.of("/a", paths.live(incarnation), paths.doorbell(incarnation)));
      znodes.addAll(List.of(paths.resource("r"), paths.note("n")));
      for (String znode : znodes) {
        assertThatThrownBy(() -> stranger.getData(znode, false, null))
            .isInstanceOf(KeeperException.NoAuthException.class);
      }
    }
  }

  @Test
  void aServerThatDemandsAuthenticationIsToldFromAnAbsentOne() throws Exception {
    Map<String, String> serverSettings =
        Map.of(
            "zookeeper.enforce.auth.enabled", "true", "zookeeper.enforce.auth.schemes", "digest");
    serverSettings.forEach(System::setProperty);
    try (var cluster = new Cluster()) {
      var anonymous = ZooKeeperSettings.of(cluster.zooKeeper.connectString(), TIMEOUT);
      assertThatThrownBy(() -> cluster.connect(anonymous))
          .hasMessageContaining("refused our authentication");
      assertThat(cluster.connect(anonymous.withDigest("craid", "s3cret")).lease().isValid())
          .isTrue();
    } finally {
      serverSettings.keySet().forEach(System::clearProperty);
    }
  }

  @Test
  void tlsNeedsBothSidesToTrustEachOther() throws Exception {
    Identity server = selfSigned("server");
    Identity client = selfSigned("client");
    Map<String, String> serverSettings =
        Map.of(
            "zookeeper.ssl.keyStore.location", server.keyStore().toString(),
            "zookeeper.ssl.keyStore.password", "password",
            "zookeeper.ssl.trustStore.location", client.certificate().toString());
    serverSettings.forEach(System::setProperty);
    try (var zooKeeper = TestZooKeeper.startWithTls()) {
      var plain = ZooKeeperSettings.of(zooKeeper.connectString(), TIMEOUT);
      var trusted = plain.withTls(server.certificate(), client.certificate(), client.key());
      try (var connected = LockClient.connect(trusted, TIMEOUT)) {
        Lockspace space = join(connected, "a");
        space.lock("r").convert(EX);
        zooKeeper.restart();
        assertThat(space.locks()).containsExactly(new LockInfo("r", space.self(), EX, null));
      }
      var refusals = new ArrayList<Future<?>>();
      for (ZooKeeperSettings untrusted :
          List.of(
              plain,
              plain.withTls(client.certificate(), client.certificate(), client.key()),
              plain.withTls(server.certificate(), server.certificate(), server.key()))) {
        refusals.add(
            background(() -> LockClient.connect(untrusted, Duration.ofSeconds(1)).close()));
      }
      for (Future<?> refusal : refusals) {
        assertThatThrownBy(refusal::get).hasMessageContaining("cannot reach ZooKeeper");
      }
      var keyAsCa = plain.withTls(client.key(), null, null);
      assertThatThrownBy(() -> LockClient.connect(keyAsCa, TIMEOUT))
          .hasMessageContaining("cannot read a certificate");
      var noKey = plain.withTls(server.certificate(), client.certificate(), client.certificate());
      assertThatThrownBy(() -> LockClient.connect(noKey, TIMEOUT)).hasMessageContaining("PKCS #8");
    } finally {
      serverSettings.keySet().forEach(System::clearProperty);
    }
  }

  private record Identity(Path keyStore, Path certificate, Path key) {}

  private Identity selfSigned(String name) throws Exception {
    Path file = directory.resolve(name + ".p12");
    var command = new ArrayList<String>();
    command.add(Path.of(System.getProperty("java.home"), "bin", "keytool").toString());
    command.addAll(List.of("-genkeypair", "-keyalg", "EC", "-alias", name, "-dname", "CN=" + name));
    command.addAll(List.of("-ext", "san=ip:127.0.0.1", "-storepass", "password"));
    command.addAll(List.of("-keystore", file.toString()));
    Process keytool = new ProcessBuilder(command).redirectErrorStream(true).start();
    String output = new String(keytool.getInputStream().readAllBytes(), UTF_8);
    assertThat(keytool.waitFor()).as(output).isZero();
    char[] password = "password".toCharArray();
    KeyStore store = KeyStore.getInstance(file.toFile(), password);
    return new Identity(
        file,
        pem(name + "-cert.pem", "CERTIFICATE", store.getCertificate(name).getEncoded()),
        pem(name + "-key.pem", "PRIVATE KEY", store.getKey(name, password).getEncoded()));
  }

  private Path pem(String fileName, String label, byte[] der) throws Exception {
    String base64 = Base64.getMimeEncoder().encodeToString(der);
    return Files.writeString(
        directory.resolve(fileName),
        "-----BEGIN %s-----\n%s\n-----END %s-----\n".formatted(label, base64, label));
  }

  private static Lockspace join(LockClient client, String name) throws Exception {
    return client.join(Cluster.SPACE, name, bytes(""), 4, new Cluster.Events(), null);
  }
}
