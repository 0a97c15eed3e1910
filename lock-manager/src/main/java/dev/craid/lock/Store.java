package dev.craid.lock;

import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.locks.LockSupport;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.api.transaction.CuratorOp;
import org.apache.curator.framework.api.transaction.OperationType;
import org.apache.curator.framework.api.transaction.TypeAndPath;
import org.apache.zookeeper.AddWatchMode;
import org.apache.zookeeper.CreateMode;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.KeeperException.Code;
import org.apache.zookeeper.Op;
import org.apache.zookeeper.OpResult;
import org.apache.zookeeper.Watcher;
import org.apache.zookeeper.ZooDefs;
import org.apache.zookeeper.data.ACL;
import org.apache.zookeeper.data.Stat;

/**
 * Reads and writes znodes within one session. Reads are repeated across reconnects. A write is sent
 * once, and its caller learns what is known about it.
 *
 * <p>No call ends because of an interrupt, which would leave a write in doubt; the thread's flag is
 * kept. Each ends at the latest with the session.
 */
final class Store {
  /** The version of a znode that does not exist. */
  static final int ABSENT = -1;

  static final byte[] NO_DATA = {};
  private static final long RETRY_PAUSE_NANOS = 5_000_000;

  enum Freshness {
    /** As our server has it: includes our own writes, and whatever a watch has announced. */
    LOCAL,
    /** Includes every write that was complete before the call. */
    LATEST
  }

  enum Written {
    YES,
    /** Nothing was written, because a znode was not as the write expected. */
    CONFLICT,
    /** The connection broke, so only a LATEST read can tell. */
    UNKNOWN
  }

  /** A znode's data, which is empty if the version is {@link #ABSENT}. */
  static final class Data {
    final byte[] bytes;
    final int version;

    private Data(byte[] bytes, int version) {
      this.bytes = bytes;
      this.version = version;
    }
  }

  /** A znode's children, and the version that its data had at the same instant. */
  record Children(List<String> names, int dataVersion) {}

  private final Session session;
  private final CuratorFramework curator;
  private final List<ACL> acl;

  Store(Session session, boolean creatorOnly) {
    this.session = session;
    this.curator = session.connection().curator();
    this.acl = creatorOnly ? ZooDefs.Ids.CREATOR_ALL_ACL : ZooDefs.Ids.OPEN_ACL_UNSAFE;
  }

  long connectionChanges() {
    return session.connectionChanges();
  }

  Data read(String path, Freshness freshness) throws LockException {
    return repeat(
        freshness,
        () -> {
          try {
            var stat = new Stat();
            byte[] bytes = curator.getData().storingStatIn(stat).forPath(path);
            return new Data(bytes == null ? NO_DATA : bytes, stat.getVersion());
          } catch (KeeperException.NoNodeException absent) {
            return new Data(NO_DATA, ABSENT);
          }
        });
  }

  Children children(String path, Freshness freshness) throws LockException {
    return repeat(
        freshness,
        () -> {
          try {
            var stat = new Stat();
            List<String> names = curator.getChildren().storingStatIn(stat).forPath(path);
            return new Children(names, stat.getVersion());
          } catch (KeeperException.NoNodeException absent) {
            return new Children(List.of(), ABSENT);
          }
        });
  }

  boolean exists(String path) throws LockException {
    return repeat(Freshness.LATEST, () -> curator.checkExists().forPath(path) != null);
  }

  /** Applies all of {@code ops} or none. */
  Written write(List<Op> ops) throws LockException {
    List<CuratorOp> transaction = ops.stream().<CuratorOp>map(Step::new).toList();
    try {
      attempt(() -> curator.transaction().forOperations(transaction));
      return Written.YES;
    } catch (KeeperException e) {
      return switch (e.code()) {
        case BADVERSION, NODEEXISTS -> Written.CONFLICT;
        case NONODE -> missing(ops, e);
        default -> {
          requireTransient(e);
          yield Written.UNKNOWN;
        }
      };
    }
  }

  /** Creates an empty znode and its parents, unless they exist. */
  void ensure(String path) throws LockException {
    repeat(
        Freshness.LOCAL,
        () -> {
          try {
            if (curator.checkExists().forPath(path) == null) {
              curator.create().creatingParentsIfNeeded().withACL(acl, true).forPath(path, NO_DATA);
            }
          } catch (KeeperException.NodeExistsException createdMeanwhile) {
            return false;
          }
          return true;
        });
  }

  Op create(String path, byte[] data, CreateMode mode) {
    return Op.create(path, data, acl, mode);
  }

  /** Replaces the given version of a persistent znode, which may be {@link #ABSENT}. */
  Op replace(String path, int version, byte[] data) {
    return version == ABSENT
        ? create(path, data, CreateMode.PERSISTENT)
        : Op.setData(path, data, version);
  }

  /**
   * Runs {@code hint} on ZooKeeper's event thread when the znode's data or children change. Changes
   * made while we are disconnected are not replayed, so it also runs at each reconnect.
   *
   * @return what ends the watch, without waiting
   */
  Runnable watch(String path, Runnable hint) throws LockException {
    var handle = session.connection().handle();
    Watcher watcher = _ -> hint.run();
    repeat(
        Freshness.LOCAL,
        () -> {
          handle.addWatch(path, watcher, AddWatchMode.PERSISTENT);
          return true;
        });
    return () ->
        handle.removeWatches(path, watcher, Watcher.WatcherType.Any, true, (_, _, _) -> {}, null);
  }

  /** Ends the session's watches on a znode at the server too, without waiting. */
  void unwatchAll(String path) {
    session
        .connection()
        .handle()
        .removeAllWatches(path, Watcher.WatcherType.Any, true, (_, _, _) -> {}, null);
  }

  /** A check is the writer's membership; a create lacks its parent only if someone deleted it. */
  private static Written missing(List<Op> ops, KeeperException e) throws LockException {
    List<OpResult> results = e.getResults();
    for (int i = 0; i < ops.size(); i++) {
      if (results.get(i) instanceof OpResult.ErrorResult error
          && error.getErr() == Code.NONODE.intValue()) {
        Op op = ops.get(i);
        if (op instanceof Op.Check || op instanceof Op.Create) {
          throw new SessionLostException("membership has ended: " + op.getPath() + " is gone");
        }
      }
    }
    return Written.CONFLICT;
  }

  private <T> T repeat(Freshness freshness, Callable<T> request) throws LockException {
    while (true) {
      try {
        if (freshness == Freshness.LOCAL) {
          return attempt(request);
        }
        // A session's requests run in order, so the read need not wait for the sync's reply.
        var sync = session.connection().sync();
        T result = attempt(request);
        Code synced = sync.join();
        if (synced != Code.OK) {
          throw KeeperException.create(synced);
        }
        return result;
      } catch (KeeperException e) {
        requireTransient(e);
        LockSupport.parkNanos(RETRY_PAUSE_NANOS);
      }
    }
  }

  private <T> T attempt(Callable<T> request) throws KeeperException, LockException {
    session.requireAlive();
    boolean interrupted = Thread.interrupted();
    try {
      return request.call();
    } catch (InterruptedException e) {
      interrupted = true;
      throw new KeeperException.ConnectionLossException(); // The same doubt, and the same cure.
    } catch (KeeperException e) {
      throw e;
    } catch (Exception e) {
      session.requireAlive();
      throw new LockException("a ZooKeeper request failed: " + e, e);
    } finally {
      if (interrupted) {
        Thread.currentThread().interrupt();
      }
    }
  }

  private void requireTransient(KeeperException e) throws LockException {
    if (e.code() == Code.SESSIONEXPIRED) {
      session.expired();
    }
    session.requireAlive();
    switch (e.code()) {
      case CONNECTIONLOSS, OPERATIONTIMEOUT, REQUESTTIMEOUT, SESSIONMOVED, THROTTLEDOP -> {}
      case NOAUTH, AUTHFAILED, INVALIDACL ->
          throw new LockException(
              "ZooKeeper refused access%s: give every node the same ZooKeeper user and password"
                  .formatted(e.getPath() == null ? "" : " to " + e.getPath()),
              e);
      case UNIMPLEMENTED ->
          throw new LockException(
              "this ZooKeeper has no persistent watches: upgrade it to 3.6 or later", e);
      default -> throw new LockException("ZooKeeper refused a request: " + e.getMessage(), e);
    }
  }

  /** One operation of a Curator transaction. */
  private record Step(Op get) implements CuratorOp {
    @Override
    public TypeAndPath getTypeAndPath() {
      OperationType type =
          switch (get) {
            case Op.Create _ -> OperationType.CREATE;
            case Op.Delete _ -> OperationType.DELETE;
            case Op.SetData _ -> OperationType.SET_DATA;
            default -> OperationType.CHECK;
          };
      return new TypeAndPath(type, get.getPath());
    }
  }
}
