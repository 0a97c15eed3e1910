package dev.craid.array;

import dev.craid.cluster.Cluster;
import dev.craid.error.Refusal;
import dev.craid.member.MemberDisk;
import dev.craid.task.Waits;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;

/** Looks on the members for the marks of writers that the array's lockspace does not know. */
final class Strangers {
  /** A node that is refused, or a command that only looks, removes its mark within this time. */
  private static final Duration PATIENCE = Duration.ofSeconds(2);

  private static final Duration POLL = Duration.ofMillis(100);

  private Strangers() {}

  /** Refuses a disk that someone else uses, and evicts keys that were only left behind. */
  static void requireNone(Cluster cluster, MemberDisk disk) throws IOException {
    Set<Long> keys = lasting(cluster, disk);
    if (!keys.isEmpty()
        && (disk.ask(() -> disk.marks().othersAreLive(keys)) || !evict(disk, keys))) {
      throw Refusal.precondition(
          disk
              + " is in use by a node of another ZooKeeper, or by another command; stop that first");
    }
  }

  /** For a running array: evicts strangers where the disk can, and returns whether none is left. */
  static boolean exclude(Cluster cluster, MemberDisk disk) throws IOException {
    return evict(disk, lasting(cluster, disk));
  }

  static boolean evict(MemberDisk disk, Set<Long> keys) throws IOException {
    boolean all = true;
    for (long key : keys) {
      all &= disk.ask(() -> disk.marks().evict(key));
    }
    return all;
  }

  private static Set<Long> lasting(Cluster cluster, MemberDisk disk) throws IOException {
    long startNanos = System.nanoTime();
    while (true) {
      // In this order: a node joins before it marks, and unmarks before it leaves.
      var keys = new HashSet<>(disk.ask(() -> disk.marks().otherKeys()));
      if (!keys.isEmpty()) {
        keys.removeAll(cluster.knownKeys());
      }
      if (keys.isEmpty()
          || disk.marks().outliveHolder()
          || System.nanoTime() - startNanos > PATIENCE.toNanos()) {
        return keys;
      }
      Waits.sleep(POLL);
    }
  }
}
