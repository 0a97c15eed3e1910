package dev.craid.cli.server;

import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.value.HostPort;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** How a node reaches ZooKeeper. No secret is an argument, since anyone can read those. */
final class ZooKeeperOptions {
  private static final String AUTH_VARIABLE = "CRAID_ZOOKEEPER_AUTH";
  private static final int MAX_AUTH_BYTES = 4096;

  @Option(
      names = "--zookeeper",
      paramLabel = "HOST:PORT[,...]",
      description = "The servers. Default: ${DEFAULT-VALUE}")
  String servers = HostPort.DEFAULT_ZOOKEEPER;

  @Option(
      names = "--session-timeout",
      paramLabel = "TIME",
      description = "How long a silent node stays a member. Default: 5s")
  Duration sessionTimeout = Duration.ofSeconds(5);

  @Option(
      names = "--zookeeper-tls-dir",
      paramLabel = "DIR",
      description =
          "Holds ca-cert.pem, and perhaps client-cert.pem and client-key.pem. Default: CRAID_ZOOKEEPER_TLS_DIR")
  @Nullable Path tlsDir;

  @Option(
      names = "--zookeeper-auth-file",
      paramLabel = "FILE",
      description = "Holds USER:PASSWORD. Default: the text of " + AUTH_VARIABLE)
  @Nullable Path authFile;

  ZooKeeperSettings settings() throws IOException {
    var settings = ZooKeeperSettings.of(servers, sessionTimeout);
    Path dir = ClientCommand.unlessEmpty(tlsDir);
    if (dir != null) {
      Path authority = dir.resolve("ca-cert.pem").toRealPath();
      Path certificate = dir.resolve("client-cert.pem");
      settings =
          Files.exists(certificate)
              ? settings.withTls(authority, certificate, dir.resolve("client-key.pem").toRealPath())
              : settings.withTls(authority, null, null);
    }
    String auth = authFile == null ? System.getenv(AUTH_VARIABLE) : firstLine(authFile);
    if (auth == null) {
      return settings;
    }
    String[] parts = auth.split(":", 2);
    if (parts.length < 2) {
      throw Refusal.invalid(
          (authFile == null ? AUTH_VARIABLE : authFile) + " must hold USER:PASSWORD");
    }
    return settings.withDigest(parts[0], parts[1]);
  }

  private static String firstLine(Path file) throws IOException {
    try (InputStream in = Files.newInputStream(file)) {
      String text = new String(in.readNBytes(MAX_AUTH_BYTES), StandardCharsets.UTF_8);
      return text.replaceFirst("^\\uFEFF", "").lines().findFirst().orElse("");
    }
  }
}
