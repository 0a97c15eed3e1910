package dev.craid.lock;

import java.time.Duration;
import java.util.function.LongSupplier;
import org.apache.zookeeper.client.ConnectStringParser;
import org.jspecify.annotations.Nullable;

/**
 * One ZooKeeper session, from which to join any number of lockspaces. Thread-safe. It never gets a
 * second session: once its {@link #lease} is lost, close it and connect anew.
 */
public final class LockClient implements AutoCloseable {
  public static final int MAX_INFO_BYTES = 4096;

  private final Session session;
  private final Store store;
  private final String rootPath;

  private LockClient(Session session, ZooKeeperSettings settings) {
    this.session = session;
    this.store = new Store(session, settings.digest() != null);
    this.rootPath = settings.rootPath();
  }

  /** Connects, and checks that we may use the root path. */
  public static LockClient connect(ZooKeeperSettings settings, Duration connectTimeout)
      throws LockException, InterruptedException {
    return connect(settings, connectTimeout, System::nanoTime);
  }

  /** Connects with the monotonic clock on which the lease is counted. */
  public static LockClient connect(
      ZooKeeperSettings settings, Duration connectTimeout, LongSupplier nanoClock)
      throws LockException, InterruptedException {
    var client = new LockClient(Session.open(settings, connectTimeout, nanoClock), settings);
    try {
      client.requireChroot(settings);
      client.store.ensure(client.rootPath);
      // Older servers check no ACL for the question whether a znode exists.
      client.store.read(client.rootPath, Store.Freshness.LOCAL);
      // A server that is too old says so here, before a join could leave a lost member behind.
      var _ = client.store.watch(client.rootPath, () -> {});
      client.store.unwatchAll(client.rootPath);
      return client;
    } catch (LockException e) {
      client.close();
      throw e;
    }
  }

  public Lease lease() {
    return session.lease();
  }

  /** The session timeout that the server granted. */
  public Duration sessionTimeout() {
    return session.timeout();
  }

  /**
   * Joins a lockspace in its lowest free slot, creating the lockspace if need be. A lost member of
   * the same name keeps its own slot, and is reported like any other.
   *
   * @param info shown to all members, and kept while we are lost; at most 4 KiB
   * @param predecessor this process's own earlier membership, which the caller has drained. It
   *     becomes lost at once, instead of when its session expires.
   * @throws NameInUseException if a member of this name stays live for longer than the session of a
   *     killed process would
   * @throws NoFreeSlotException if live and lost members hold all slots below {@code maxSlots}
   */
  public Lockspace join(
      String lockspace,
      String nodeName,
      byte[] info,
      int maxSlots,
      LockspaceListener listener,
      @Nullable Member predecessor)
      throws LockException, InterruptedException {
    Names.check(nodeName);
    if (info.length > MAX_INFO_BYTES) {
      throw new IllegalArgumentException(
          "a member's info holds at most " + MAX_INFO_BYTES + " bytes, not " + info.length);
    }
    if (maxSlots < 1) {
      throw new IllegalArgumentException("a lockspace needs at least one slot, not " + maxSlots);
    }
    if (predecessor != null && !predecessor.name().equals(nodeName)) {
      throw new IllegalArgumentException(
          predecessor + " is no predecessor of " + Names.quote(nodeName));
    }
    var paths = LockspacePaths.of(rootPath, lockspace);
    var registry = new Registry(store, paths);
    if (predecessor != null) {
      registry.evict(predecessor);
    }
    Registry.Joined joined = registry.join(nodeName, info, maxSlots, session.timeout());
    var space = new Lockspace(session, store, paths, joined);
    space.start(listener, joined.view());
    return space;
  }

  /**
   * The latest membership of a lockspace, without joining it. Empty if there is no such lockspace.
   */
  public Membership membership(String lockspace) throws LockException {
    return registry(lockspace).read(Store.Freshness.LATEST).membership();
  }

  /**
   * {@link Lockspace#confirmFenced} for a client that cannot join, because lost members hold the
   * slots.
   */
  public void confirmFenced(String lockspace, Member lost) throws LockException {
    registry(lockspace).purge(lost, Guard.NONE);
  }

  /** Ends the session, in about half a second at most. Members that did not leave become lost. */
  @Override
  public void close() {
    session.close();
  }

  /** Our own root cannot be created from inside it, and ZooKeeper would blame a path below it. */
  private void requireChroot(ZooKeeperSettings settings) throws LockException {
    String chroot = new ConnectStringParser(settings.connectString()).getChrootPath();
    if (chroot != null && !store.exists("/")) {
      throw new LockException(
          "ZooKeeper has no znode %s, which %s names as its chroot: create it, or leave it out"
              .formatted(chroot, settings.connectString()));
    }
  }

  private Registry registry(String lockspace) {
    return new Registry(store, LockspacePaths.of(rootPath, lockspace));
  }
}
