package dev.craid.lock;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import java.time.Duration;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.function.LongSupplier;
import org.apache.curator.framework.state.ConnectionState;
import org.apache.zookeeper.KeeperException.Code;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One ZooKeeper session, and the heartbeat that keeps its lease. */
final class Session {
  private static final Logger log = LoggerFactory.getLogger(Session.class);

  /**
   * A follower tells the leader about our traffic every half tick, which is at most a quarter of
   * the timeout. With one beat more, that fits in the third of the timeout that the lease leaves.
   */
  private static final int BEATS_PER_TIMEOUT = 12;

  private final Connection connection;
  private final LongSupplier nanoClock;
  private final Duration timeout;
  private final SessionLease lease;
  private final AtomicLong connectionChanges = new AtomicLong();

  private Session(Connection connection, LongSupplier nanoClock, long answeredSentNanos) {
    this.connection = connection;
    this.nanoClock = nanoClock;
    this.timeout = Duration.ofMillis(connection.handle().getSessionTimeout());
    this.lease = new SessionLease(nanoClock, timeout, answeredSentNanos);
  }

  static Session open(ZooKeeperSettings settings, Duration connectTimeout, LongSupplier nanoClock)
      throws LockException, InterruptedException {
    long deadlineNanos = System.nanoTime() + connectTimeout.toNanos();
    // The client gives up by itself after about one session timeout, so a longer wait takes
    // several.
    do {
      var connection = new Connection(settings);
      Session session = null;
      try {
        while (connection.handle().getState().isAlive() && deadlineNanos - System.nanoTime() > 0) {
          if (!connection.curator().blockUntilConnected(50_000_000, NANOSECONDS)) {
            continue;
          }
          long sentNanos = nanoClock.getAsLong();
          Code answer =
              connection
                  .sync()
                  .completeOnTimeout(
                      Code.OPERATIONTIMEOUT, deadlineNanos - System.nanoTime(), NANOSECONDS)
                  .join();
          if (answer == Code.OK) {
            session = new Session(connection, nanoClock, sentNanos);
            session.start(settings.sessionTimeout());
            return session;
          }
          if (answer == Code.AUTHFAILED || answer == Code.SESSIONCLOSEDREQUIRESASLAUTH) {
            throw new LockException(
                "ZooKeeper at %s refused our authentication: check the user and password"
                    .formatted(settings.connectString()));
          }
        }
      } finally {
        if (session == null) {
          connection.close();
        }
      }
    } while (deadlineNanos - System.nanoTime() > 0);
    throw new LockException(
        "cannot reach ZooKeeper at %s within %d ms: check the address%s and that it is running"
            .formatted(
                settings.connectString(),
                connectTimeout.toMillis(),
                settings.tls() == null ? "" : ", the TLS certificates"));
  }

  Connection connection() {
    return connection;
  }

  SessionLease lease() {
    return lease;
  }

  /** The timeout that the server granted. */
  Duration timeout() {
    return timeout;
  }

  /** Grows whenever the connection breaks or returns. */
  long connectionChanges() {
    return connectionChanges.get();
  }

  void requireAlive() throws SessionLostException {
    String reason = lease.lossReason();
    if (reason != null) {
      throw new SessionLostException(reason);
    }
  }

  void expired() {
    lease.lose("the ZooKeeper session has expired");
  }

  void close() {
    lease.lose("the ZooKeeper session was closed");
    connection.close();
  }

  private void start(Duration wishedTimeout) {
    if (timeout.toMillis() != wishedTimeout.toMillis()) {
      log.warn(
          "ZooKeeper set the session timeout to {} ms instead of {} ms",
          timeout.toMillis(),
          wishedTimeout.toMillis());
    }
    // A session that we have given up must not live on at the server and hold up our fencing.
    lease.onLost(connection::close);
    connection.curator().getConnectionStateListenable().addListener((_, to) -> stateChanged(to));
    // A platform thread, so that busy virtual threads cannot make the lease lapse.
    Thread heart = Thread.ofPlatform().daemon().name("lock-heartbeat").start(this::keepBeating);
    lease.onLost(() -> LockSupport.unpark(heart));
  }

  private void stateChanged(ConnectionState state) {
    connectionChanges.incrementAndGet();
    if (state == ConnectionState.LOST) {
      expired();
    } else if (state == ConnectionState.RECONNECTED) {
      beat();
    }
  }

  private void keepBeating() {
    while (!lease.isLost()) {
      lease.tick();
      beat();
      LockSupport.parkNanos(timeout.toNanos() / BEATS_PER_TIMEOUT);
    }
  }

  /** A read would prove nothing: a follower that is cut off from the leader still answers it. */
  private void beat() {
    long sentNanos = nanoClock.getAsLong();
    var _ =
        connection
            .sync()
            .thenAccept(
                answer -> {
                  if (answer == Code.OK) {
                    lease.answered(sentNanos);
                  } else if (answer == Code.SESSIONEXPIRED) {
                    expired();
                  }
                });
  }
}
