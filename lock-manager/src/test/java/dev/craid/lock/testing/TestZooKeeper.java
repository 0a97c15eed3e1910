package dev.craid.lock.testing;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.Map;
import java.util.Set;
import org.apache.zookeeper.server.NIOServerCnxnFactory;
import org.apache.zookeeper.server.NettyServerCnxnFactory;
import org.apache.zookeeper.server.ServerCnxnFactory;
import org.apache.zookeeper.server.ZooKeeperServer;
import org.apache.zookeeper.server.auth.ProviderRegistry;
import org.apache.zookeeper.server.auth.X509AuthenticationProvider;
import org.apache.zookeeper.server.persistence.FileTxnSnapLog;

/** A real ZooKeeper server in this JVM, on loopback. It allows session timeouts of 1 to 60 s. */
public final class TestZooKeeper implements AutoCloseable {
  private static final int TICK_MILLIS = 100;

  static {
    // Defaults that suit a test: no fsync, no 64 MiB log file.
    Map.of(
            "zookeeper.forceSync", "no",
            "zookeeper.preAllocSize", "1024",
            "zookeeper.maxCnxns", "10000")
        .forEach(System.getProperties()::putIfAbsent);
  }

  private final Path directory;
  private final boolean tls;
  private int port;
  private boolean running;
  private FileTxnSnapLog files;
  private ZooKeeperServer server;
  private ServerCnxnFactory listener;

  private TestZooKeeper(boolean tls) throws IOException {
    this.directory = Files.createTempDirectory("craid-test-zookeeper-");
    this.tls = tls;
  }

  public static TestZooKeeper start() {
    return start(false);
  }

  /** Speaks only TLS, as set by ZooKeeper's {@code zookeeper.ssl.*} system properties. */
  public static TestZooKeeper startWithTls() {
    return start(true);
  }

  private static TestZooKeeper start(boolean tls) {
    try {
      var zooKeeper = new TestZooKeeper(tls);
      zooKeeper.restart();
      return zooKeeper;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public synchronized int port() {
    return port;
  }

  public String connectString() {
    return "127.0.0.1:" + port();
  }

  /** Stops serving. Data and sessions are kept. */
  public synchronized void stop() {
    if (running) {
      running = false;
      listener.shutdown();
      server.shutdown();
      try {
        files.close();
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  /** Stops if running, then serves the same data on the same port. */
  public synchronized void restart() {
    stop();
    try {
      files = new FileTxnSnapLog(directory.toFile(), directory.toFile());
      server = new ZooKeeperServer(files, TICK_MILLIS, "");
      server.setMinSessionTimeout(1_000);
      server.setMaxSessionTimeout(60_000);
      listener = tls ? nettyListener() : new NIOServerCnxnFactory();
      listener.configure(new InetSocketAddress(InetAddress.getLoopbackAddress(), port), 0, -1, tls);
      listener.startup(server);
      port = listener.getLocalPort();
      running = true;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new IllegalStateException(e);
    }
  }

  /** Grows with every write, refused ones included, and with every session that opens or ends. */
  public synchronized long lastZxid() {
    return server.getZKDatabase().getDataTreeLastProcessedZxid();
  }

  public synchronized int znodeCount() {
    return server.getZKDatabase().getNodeCount();
  }

  public synchronized int watchCount() {
    return server.getZKDatabase().getDataTree().getWatchCount();
  }

  public synchronized int sessionCount() {
    return server.getZKDatabase().getSessions().size();
  }

  public synchronized Set<Long> sessions() {
    return Set.copyOf(server.getZKDatabase().getSessions());
  }

  /** Expires one session now, while its client still believes in it. */
  public synchronized void expire(long session) {
    server.expire(session);
  }

  /** Expires every session now, while the clients still believe in them. */
  public synchronized void expireSessions() {
    server.getZKDatabase().getSessions().forEach(server::expire);
  }

  @Override
  public synchronized void close() {
    stop();
    try (var paths = Files.walk(directory)) {
      for (Path path : paths.sorted(Comparator.reverseOrder()).toList()) {
        Files.delete(path);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** ZooKeeper offers both of these choices only as system properties. */
  private static ServerCnxnFactory nettyListener() throws IOException {
    String factory = ServerCnxnFactory.ZOOKEEPER_SERVER_CNXN_FACTORY;
    String provider = "zookeeper.authProvider.x509";
    System.setProperty(factory, NettyServerCnxnFactory.class.getName());
    System.setProperty(provider, X509AuthenticationProvider.class.getName());
    try {
      ProviderRegistry.addOrUpdateProvider(provider);
      return ServerCnxnFactory.createFactory();
    } finally {
      System.clearProperty(factory);
      System.clearProperty(provider);
    }
  }
}
