package dev.craid.cluster.membership;

import dev.craid.lock.LockClient;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The node's ZooKeeper session, which is replaced by a new one when it is lost. */
public final class ZooKeeperLink implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ZooKeeperLink.class);
  private static final Duration CONNECT_LIMIT = Duration.ofSeconds(10);

  /** A JVM's first handshake alone takes seconds on a busy host, and may have to be repeated. */
  private static final Duration TLS_CONNECT_LIMIT = Duration.ofSeconds(40);

  private final ZooKeeperSettings settings;
  private final ReentrantLock connecting = new ReentrantLock();
  private final Map<Incarnation, LockClient> users = new ConcurrentHashMap<>();
  private volatile @Nullable LockClient client;
  private volatile boolean closed;

  public ZooKeeperLink(ZooKeeperSettings settings) {
    this.settings = settings;
  }

  /** The session, which is made now if there is none. */
  public LockClient connect() throws IOException {
    try {
      connecting.lockInterruptibly();
      try {
        LockClient known = client;
        return known != null && !known.lease().isLost() ? known : replace(known);
      } finally {
        connecting.unlock();
      }
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  /** The session, whose loss ends the incarnation. */
  public LockClient connectFor(Incarnation incarnation) throws IOException {
    LockClient session = connect();
    users.put(incarnation, session);
    incarnation.onEnd(_ -> users.remove(incarnation));
    endUsersIfLost(session);
    return session;
  }

  public boolean hasLease() {
    LockClient known = client;
    return known != null && known.lease().isValid();
  }

  @Override
  public void close() {
    closed = true;
    LockClient known = client;
    if (known != null) {
      known.close();
    }
  }

  private LockClient replace(@Nullable LockClient lost) throws IOException, InterruptedException {
    if (lost != null) {
      lost.close();
    }
    LockClient fresh =
        LockClient.connect(settings, settings.tls() == null ? CONNECT_LIMIT : TLS_CONNECT_LIMIT);
    client = fresh;
    if (closed) {
      fresh.close();
      throw Refusal.unavailable("the node is shutting down");
    }
    fresh
        .lease()
        .onLost(
            () -> {
              if (!closed) {
                LOG.warn(
                    "the ZooKeeper session is lost; clients wait until this node has joined again");
              }
              endUsersIfLost(fresh);
            });
    return fresh;
  }

  private void endUsersIfLost(LockClient session) {
    if (session.lease().isLost()) {
      users.forEach(
          (incarnation, used) -> {
            if (used.equals(session)) {
              incarnation.end(new IOException("the ZooKeeper session is lost"));
            }
          });
    }
  }
}
