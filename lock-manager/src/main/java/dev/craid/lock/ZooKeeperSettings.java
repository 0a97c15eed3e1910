package dev.craid.lock;

import java.nio.file.Path;
import java.time.Duration;
import org.apache.zookeeper.client.ConnectStringParser;
import org.apache.zookeeper.common.PathUtils;
import org.jspecify.annotations.Nullable;

/**
 * How to reach ZooKeeper. Bad values throw {@link IllegalArgumentException} with one clear line.
 *
 * @param connectString {@code host:port[,host:port...]}
 * @param sessionTimeout a wish, which the server may bound
 * @param rootPath the znode under which all lockspaces live
 */
public record ZooKeeperSettings(
    String connectString,
    Duration sessionTimeout,
    String rootPath,
    @Nullable Tls tls,
    @Nullable Digest digest) {

  /**
   * PEM files. The key is unencrypted PKCS #8.
   *
   * @param certificate null, like {@code key}, if the servers ask for no client certificate
   */
  public record Tls(Path caCertificates, @Nullable Path certificate, @Nullable Path key) {
    public Tls {
      if ((certificate == null) != (key == null)) {
        throw new IllegalArgumentException(
            "a ZooKeeper client certificate and its key go together: give both or neither");
      }
    }
  }

  /** Credentials for ZooKeeper's digest scheme. */
  public record Digest(String user, String password) {
    public Digest {
      if (user.isEmpty() || user.contains(":") || password.isEmpty()) {
        throw new IllegalArgumentException(
            "ZooKeeper authentication needs a user name without ':' and a password");
      }
    }

    @Override
    public String toString() {
      return "Digest[user=" + user + ", password hidden]";
    }
  }

  public ZooKeeperSettings {
    if (!namesServers(connectString)) {
      throw new IllegalArgumentException(
          Names.quote(connectString) + " is no ZooKeeper address: use HOST:PORT[,HOST:PORT...]");
    }
    if (sessionTimeout.compareTo(Duration.ofMillis(100)) < 0
        || sessionTimeout.compareTo(Duration.ofHours(1)) > 0) {
      throw new IllegalArgumentException("the session timeout must be from 100 ms to 1 hour");
    }
    PathUtils.validatePath(rootPath);
  }

  /** Plain connections, no authentication, and the root path {@code /craid}. */
  public static ZooKeeperSettings of(String connectString, Duration sessionTimeout) {
    return new ZooKeeperSettings(connectString, sessionTimeout, "/craid", null, null);
  }

  public ZooKeeperSettings withRootPath(String path) {
    return new ZooKeeperSettings(connectString, sessionTimeout, path, tls, digest);
  }

  /** Uses TLS, and checks each server's certificate against the CA and its host name. */
  public ZooKeeperSettings withTls(
      Path caCertificates, @Nullable Path certificate, @Nullable Path key) {
    return new ZooKeeperSettings(
        connectString, sessionTimeout, rootPath, new Tls(caCertificates, certificate, key), digest);
  }

  /** Authenticates, and creates znodes that only their creator's identity can read or change. */
  public ZooKeeperSettings withDigest(String user, String password) {
    return new ZooKeeperSettings(
        connectString, sessionTimeout, rootPath, tls, new Digest(user, password));
  }

  private static boolean namesServers(String connectString) {
    try {
      return !connectString.isBlank()
          && !new ConnectStringParser(connectString).getServerAddresses().isEmpty();
    } catch (IllegalArgumentException malformed) {
      return false;
    }
  }
}
