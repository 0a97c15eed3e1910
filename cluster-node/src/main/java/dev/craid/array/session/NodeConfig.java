package dev.craid.array.session;

import dev.craid.cluster.fence.FencePolicy;
import dev.craid.disk.CacheMode;
import dev.craid.disk.open.DeviceList;
import dev.craid.lock.ZooKeeperSettings;
import java.time.Duration;

/**
 * How a node runs its arrays.
 *
 * @param memberTimeout how long a member may go without answering before it is failed
 * @param syncMaxBytesPerSecond this node's own cap on syncs; zero for none
 * @param acceptStale whether to start an array from members that ZooKeeper knows to be stale
 * @param startDirtyDegraded whether to start a parity array whose write hole cannot be closed
 * @param discardsAreSafe whether parity arrays pass discards on to their members
 * @param heals whether members that come back may be re-added with no command
 */
public record NodeConfig(
    String name,
    ZooKeeperSettings zookeeper,
    DeviceList devices,
    CacheMode cache,
    FencePolicy fence,
    Duration memberTimeout,
    long syncMaxBytesPerSecond,
    boolean acceptStale,
    boolean startDirtyDegraded,
    boolean discardsAreSafe,
    boolean heals,
    Dialer dialer) {}
