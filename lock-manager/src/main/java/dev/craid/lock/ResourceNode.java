package dev.craid.lock;

import dev.craid.lock.Store.Freshness;
import dev.craid.lock.state.ResourceState;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.apache.zookeeper.Op;

/**
 * One resource's znode, with the last version that we saw. Not thread-safe.
 *
 * <p>Members do not watch resources, since every write would then wake them all. Instead a write
 * rings, in the same transaction, the doorbells of those whom it grants or newly finds in the way.
 */
final class ResourceNode {
  /**
   * A failed write costs ZooKeeper a log entry, so after a stale cache we read first for a while.
   */
  private static final int READS_AFTER_STALE = 4;

  private final Store store;
  private final LockspacePaths paths;
  private final String path;
  private final Guard guard;
  private final Consumer<ResourceState> observer;

  private ResourceState state = ResourceState.EMPTY;
  private int version = Store.ABSENT;
  private int readsFirst = 1;

  ResourceNode(
      Store store,
      LockspacePaths paths,
      String resource,
      Guard guard,
      Consumer<ResourceState> observer) {
    this.store = store;
    this.paths = paths;
    this.path = paths.resource(resource);
    this.guard = guard;
    this.observer = observer;
  }

  ResourceState cached() {
    return state;
  }

  ResourceState read(Freshness freshness) throws LockException {
    Store.Data data = store.read(path, freshness);
    if (data.version != version) {
      if (data.version == Store.ABSENT) {
        throw new SessionLostException("membership has ended: " + path + " was deleted");
      }
      remember(Format.decodeResource(path, data.bytes), data.version);
    }
    return state;
  }

  /**
   * Applies {@code change} to the current state, and returns the result. The last call of {@code
   * change} is the one that counts.
   *
   * <p>After a lost reply, {@code change} may be given its own result and must leave that alone. If
   * the write had not landed it is sent again for the same version, so a straggler cannot land
   * later.
   */
  ResourceState update(UnaryOperator<ResourceState> change) throws LockException {
    if (readsFirst > 0) {
      int cachedVersion = version;
      read(Freshness.LOCAL);
      readsFirst = version == cachedVersion ? readsFirst - 1 : READS_AFTER_STALE;
    }
    boolean latest = false;

    while (true) {
      ResourceState next = change.apply(state);
      if (next.equals(state)) {
        if (latest) {
          return state;
        }
        // No versioned write will vouch for this decision, so a fresh read must.
        read(Freshness.LATEST);
        latest = true;
        continue;
      }

      List<Long> toWake = next.ownersToWake(state);
      Store.Written written = store.write(opsFor(next, toWake));
      if (written == Store.Written.YES) {
        remember(next, version + 1);
        return next;
      }
      int triedVersion = version;
      latest = written == Store.Written.UNKNOWN;
      if (!latest) {
        readsFirst = READS_AFTER_STALE;
        // No pause: rivals share the log syncs of ZooKeeper, and one of them wins each round.
      }
      read(latest ? Freshness.LATEST : Freshness.LOCAL);
      if (!latest && version == triedVersion) {
        requireNewerVersion(triedVersion);
      }
    }
  }

  private List<Op> opsFor(ResourceState next, List<Long> toWake) {
    var ops = new ArrayList<Op>();
    ops.add(store.replace(path, version, Format.encode(next)));
    for (long owner : toWake) {
      ops.add(Op.setData(paths.doorbell(owner), Store.NO_DATA, -1));
    }
    return guard.around(ops);
  }

  /** A doorbell outlives its owner's locks, so only a newer version can explain a conflict. */
  private void requireNewerVersion(int triedVersion) throws LockException {
    read(Freshness.LATEST);
    if (version == triedVersion) {
      throw new LockException(
          "znode %s names a member that does not exist: stop all nodes and delete %s"
              .formatted(path, paths.base()));
    }
  }

  private void remember(ResourceState newState, int newVersion) {
    state = newState;
    version = newVersion;
    observer.accept(newState);
  }
}
