package dev.craid.node.zookeeper;

import dev.craid.support.error.Refusal;
import dev.craid.support.tls.TlsFiles;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Properties;
import javax.security.sasl.SaslException;
import org.apache.zookeeper.server.DatadirCleanupManager;
import org.apache.zookeeper.server.NettyServerCnxnFactory;
import org.apache.zookeeper.server.ServerConfig;
import org.apache.zookeeper.server.ZooKeeperServerMain;
import org.apache.zookeeper.server.admin.AdminServer.AdminServerException;
import org.apache.zookeeper.server.quorum.QuorumPeer;
import org.apache.zookeeper.server.quorum.QuorumPeerConfig;
import org.apache.zookeeper.server.quorum.QuorumPeerConfig.ConfigException;
import org.apache.zookeeper.server.quorum.QuorumPeerMain;
import org.apache.zookeeper.util.ServiceUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Apache ZooKeeper's own server. It takes over the process: its settings are system properties. */
public final class ZooKeeperProcess {
  private static final Logger LOG = LoggerFactory.getLogger(ZooKeeperProcess.class);

  /** A session expires up to one tick late. */
  private static final int TICK_MILLIS = 250;

  private static final int SNAPSHOTS_KEPT = 3;
  private static final int PURGE_HOURS = 1;

  private final ZooKeeperConfig config;
  private volatile Runnable stop = () -> {};

  public ZooKeeperProcess(ZooKeeperConfig config) {
    this.config = config;
  }

  /** Serves until the server fails or is stopped, and then throws. */
  public void run() throws IOException {
    Path dir = Files.createDirectories(config.dir());
    try (var lock =
        FileChannel.open(
            dir.resolve("lock"), StandardOpenOption.CREATE, StandardOpenOption.WRITE)) {
      if (lock.tryLock() == null) {
        throw Refusal.precondition("another ZooKeeper uses " + dir + "; give each its own --dir");
      }
      recordId();
      ServiceUtils.setSystemExitProcedure(ZooKeeperProcess::haltOnFatalError);
      var parsed = new QuorumPeerConfig();
      parsed.parseProperties(properties());
      new DatadirCleanupManager(
              parsed.getDataDir(), parsed.getDataLogDir(), SNAPSHOTS_KEPT, PURGE_HOURS)
          .start();
      if (config.ensemble().isEmpty()) {
        runAlone(parsed);
      } else {
        runInEnsemble(parsed);
      }
    } catch (ConfigException | AdminServerException e) {
      throw Refusal.invalid("ZooKeeper refused its settings: " + e.getMessage());
    }
    throw new IOException("ZooKeeper stopped by itself; check that " + dir + " has free space");
  }

  public void stop() {
    stop.run();
  }

  /** System.exit would run the hook that reports a clean stop. */
  private static void haltOnFatalError(int status) {
    System.err.println("craid: ZooKeeper failed; check its directory, or set CRAID_DEBUG=1");
    Runtime.getRuntime().halt(status == 0 ? 1 : status);
  }

  private void runAlone(QuorumPeerConfig parsed) throws IOException, AdminServerException {
    var server =
        new ZooKeeperServerMain() {
          @Override
          protected void serverStarted() {
            stop = this::close;
            LOG.info(
                "ZooKeeper serves on port {} from {}", config.listen().getPort(), config.dir());
          }
        };
    var alone = new ServerConfig();
    alone.readFrom(parsed);
    server.runFromConfig(alone);
  }

  private void runInEnsemble(QuorumPeerConfig parsed) throws IOException, AdminServerException {
    new QuorumPeerMain() {
      @Override
      protected QuorumPeer getQuorumPeer() throws SaslException {
        return new ReportingPeer();
      }
    }.runFromConfig(parsed);
  }

  private final class ReportingPeer extends QuorumPeer {
    ReportingPeer() throws SaslException {}

    @Override
    public synchronized void start() {
      super.start();
      stop = this::shutdown;
      LOG.info("ZooKeeper {} looks for a majority of {}", config.id(), config.ensemble().size());
    }

    @Override
    public void setZabState(ZabState state) {
      ZabState before = getZabState();
      super.setZabState(state);
      if (state == ZabState.BROADCAST) {
        LOG.info("ZooKeeper serves on port {}, {}", config.listen().getPort(), getServerState());
      } else if (before == ZabState.BROADCAST) {
        LOG.warn("ZooKeeper lost its leader or its majority");
      }
    }
  }

  private void recordId() throws IOException {
    Path file = config.dir().resolve("myid");
    String wanted = config.ensemble().isEmpty() ? "" : Integer.toString(config.id());
    String recorded = Files.exists(file) ? Files.readString(file).strip() : "";
    if (!recorded.isEmpty() && !recorded.equals(wanted)) {
      throw Refusal.precondition(
          "%s belongs to server %s of an ensemble; give that --id and --ensemble, or another --dir"
              .formatted(config.dir(), recorded));
    }
    if (!recorded.equals(wanted)) {
      Files.writeString(file, wanted + "\n");
    }
  }

  private Properties properties() throws IOException {
    var settings = new Properties();
    settings.setProperty("dataDir", config.dir().toAbsolutePath().toString());
    settings.setProperty("tickTime", Integer.toString(TICK_MILLIS));
    settings.setProperty("initLimit", Integer.toString(20_000 / TICK_MILLIS));
    settings.setProperty("syncLimit", Integer.toString(3_000 / TICK_MILLIS));
    settings.setProperty("minSessionTimeout", "1000");
    settings.setProperty("maxSessionTimeout", "60000");
    settings.setProperty("maxClientCnxns", "200");
    settings.setProperty("admin.enableServer", "false");
    settings.setProperty("4lw.commands.whitelist", "ruok,isro,srvr,mntr");
    Path tlsDir = config.tlsDir();
    String port = tlsDir == null ? "clientPort" : "secureClientPort";
    settings.setProperty(port, Integer.toString(config.listen().getPort()));
    settings.setProperty(port + "Address", config.listen().getAddress().getHostAddress());
    for (ZooKeeperConfig.EnsemblePeer peer : config.ensemble()) {
      settings.setProperty("standaloneEnabled", "false");
      settings.setProperty(
          "server." + peer.id(), peer.host() + ":" + peer.quorumPort() + ":" + peer.electionPort());
    }
    if (tlsDir != null) {
      addTls(settings, tlsDir);
    }
    return settings;
  }

  /** ZooKeeper wants the key and its certificate in one file. */
  private void addTls(Properties settings, Path tlsDir) throws IOException {
    var _ = TlsFiles.server(tlsDir); // ZooKeeper would notice bad files only at each handshake.
    if (!Files.readString(tlsDir.resolve("server-key.pem")).contains("BEGIN PRIVATE KEY")) {
      throw Refusal.invalid(
          "ZooKeeper needs server-key.pem as PKCS #8; convert it with 'openssl pkey'");
    }
    Path keyStore = config.dir().resolve("server.pem");
    Files.deleteIfExists(keyStore);
    Files.createFile(
        keyStore,
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rw-------")));
    Files.writeString(
        keyStore,
        Files.readString(tlsDir.resolve("server-key.pem"))
            + "\n"
            + Files.readString(tlsDir.resolve("server-cert.pem")));
    settings.setProperty("serverCnxnFactory", NettyServerCnxnFactory.class.getName());
    settings.setProperty("sslQuorum", "true");
    for (String prefix : List.of("ssl.", "ssl.quorum.")) {
      settings.setProperty(prefix + "keyStore.location", keyStore.toString());
      settings.setProperty(prefix + "keyStore.type", "PEM");
      settings.setProperty(
          prefix + "trustStore.location", tlsDir.resolve("ca-cert.pem").toString());
      settings.setProperty(prefix + "trustStore.type", "PEM");
      settings.setProperty(prefix + "clientAuth", "need");
    }
  }
}
