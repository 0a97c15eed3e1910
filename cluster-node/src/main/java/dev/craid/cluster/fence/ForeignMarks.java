package dev.craid.cluster.fence;

import dev.craid.cluster.protocol.Cluster;
import dev.craid.raid.member.MemberDisk;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;

/** Looks on the members for the marks of writers that the array's lockspace does not know. */
public final class ForeignMarks {
  /** A node that is refused, or a command that only looks, removes its mark within this time. */
  private static final Duration PATIENCE = Duration.ofSeconds(2);

  private static final Duration POLL = Duration.ofMillis(100);

  /** A target is watched for some seconds, to see whether anyone renews those keys. */
  private static final Duration WATCH_LIMIT = Duration.ofSeconds(10);

  private ForeignMarks() {}

  /** Refuses a disk that someone else uses, and evicts keys that were only left behind. */
  public static void requireNone(Cluster cluster, MemberDisk disk) throws IOException {
    Set<Long> keys = lasting(cluster, disk);
    if (!keys.isEmpty()
        && (disk.ask(WATCH_LIMIT, () -> disk.marks().othersAreLive(keys)) || !evict(disk, keys))) {
      throw Refusal.precondition(
          disk
              + " is in use by a node of another ZooKeeper, or by another command; stop that first");
    }
  }

  /** For a running array: evicts strangers where the disk can, and returns whether none is left. */
  public static boolean exclude(Cluster cluster, MemberDisk disk) throws IOException {
    return evict(disk, lasting(cluster, disk));
  }

  public static boolean evict(MemberDisk disk, Set<Long> keys) throws IOException {
    boolean all = true;
    for (long key : keys) {
      all &= disk.ask(() -> disk.marks().evict(key));
    }
    return all;
  }

  private static Set<Long> lasting(Cluster cluster, MemberDisk disk) throws IOException {
    long startNanos = cluster.clock().nanos();
    while (true) {
      // In this order: a node joins before it marks, and unmarks before it leaves.
      var keys = new HashSet<>(disk.ask(() -> disk.marks().otherKeys()));
      if (!keys.isEmpty()) {
        keys.removeAll(cluster.knownKeys());
      }
      if (keys.isEmpty()
          || disk.marks().outliveHolder()
          || cluster.clock().hasPassed(PATIENCE, startNanos)) {
        return keys;
      }
      cluster.clock().sleep(POLL);
    }
  }
}
