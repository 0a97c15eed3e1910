package dev.craid.lock;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.retry.RetryNTimes;
import org.apache.zookeeper.KeeperException.Code;
import org.apache.zookeeper.Watcher;
import org.apache.zookeeper.ZooKeeper;
import org.apache.zookeeper.client.ConnectStringParser;
import org.apache.zookeeper.client.StaticHostProvider;
import org.apache.zookeeper.client.ZKClientConfig;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A Curator client that is tied to one session and retries nothing. Left alone, Curator would
 * replace an expired session and repeat a write whose reply was lost.
 */
final class Connection {
  private static final Logger log = LoggerFactory.getLogger(Connection.class);
  private static final Duration CLOSE_GRACE = Duration.ofMillis(500);

  private final CuratorFramework curator;
  private final ZooKeeper handle;
  private final @Nullable Path keyStoreFile;
  private final AtomicBoolean closing = new AtomicBoolean();
  private final CompletableFuture<Boolean> closed = new CompletableFuture<>();

  /** Starts to connect, and does not wait. */
  Connection(ZooKeeperSettings settings) throws LockException {
    var config = new ZKClientConfig();
    config.setProperty(ZKClientConfig.ENABLE_CLIENT_SASL_KEY, "false");
    var tls = settings.tls();
    keyStoreFile = tls == null ? null : ClientTls.configure(config, tls);
    var onlyHandle = new CompletableFuture<ZooKeeper>();
    var builder =
        CuratorFrameworkFactory.builder()
            .connectString(settings.connectString())
            .sessionTimeoutMs((int) settings.sessionTimeout().toMillis())
            .connectionTimeoutMs(EagerHosts.ROUND_PAUSE_MILLIS)
            .retryPolicy(new RetryNTimes(0, 0))
            .ensembleTracker(false)
            .zookeeperFactory(
                (servers, timeoutMillis, watcher, _) -> {
                  if (!onlyHandle.isDone()) {
                    onlyHandle.complete(newHandle(servers, timeoutMillis, watcher, config));
                  }
                  return onlyHandle.resultNow();
                });
    var digest = settings.digest();
    if (digest != null) {
      builder.authorization("digest", (digest.user() + ":" + digest.password()).getBytes(UTF_8));
    }
    curator = builder.build();
    curator.start();
    if (!onlyHandle.isDone()) {
      close();
      throw new LockException("cannot start a ZooKeeper client; the log has the cause");
    }
    handle = onlyHandle.resultNow();
  }

  CuratorFramework curator() {
    return curator;
  }

  /** For what Curator offers only through its queue of background retries. */
  ZooKeeper handle() {
    return handle;
  }

  /** Sends a sync: a round trip to the leader that writes nothing. */
  CompletableFuture<Code> sync() {
    var answer = new CompletableFuture<Code>();
    handle.sync("/", (code, _, _) -> answer.complete(Code.get(code)), null);
    return answer;
  }

  /** Ends the session if ZooKeeper answers soon, and otherwise leaves it to expire. */
  void close() {
    if (closing.compareAndSet(false, true)) {
      Thread closer = Thread.ofVirtual().name("zookeeper-close").start(this::closeCurator);
      var _ =
          closed
              .completeOnTimeout(false, CLOSE_GRACE.toMillis(), MILLISECONDS)
              .thenAccept(
                  answered -> {
                    if (!answered) {
                      // ZooKeeper's close then stops waiting for its reply and disconnects.
                      closer.interrupt();
                    }
                  });
    }
    closed.join();
    deleteKeyStore();
  }

  private void closeCurator() {
    curator.close();
    closed.complete(true);
  }

  private void deleteKeyStore() {
    try {
      if (keyStoreFile != null) {
        Files.deleteIfExists(keyStoreFile);
      }
    } catch (IOException e) {
      log.warn("cannot delete {}: {}", keyStoreFile, e.toString());
    }
  }

  private static ZooKeeper newHandle(
      String servers, int timeoutMillis, Watcher watcher, ZKClientConfig config)
      throws IOException {
    var hosts = new StaticHostProvider(new ConnectStringParser(servers).getServerAddresses());
    return new ZooKeeper(servers, timeoutMillis, watcher, false, new EagerHosts(hosts), config);
  }
}
