package dev.craid.simulator.disks;

import java.util.concurrent.CompletableFuture;

/** Sees what nodes do to the disks. It is called under the storage's lock, and must not block. */
public interface DiskWatcher {
  /** The request stays on its way until the result completes. */
  CompletableFuture<?> starting(DiskRequest request);

  void written(DiskRequest request);

  /** A node has marked a disk. */
  void registered(DiskUser user);

  /** An incarnation has taken a bitmap slot, and is about to serve. */
  void slotClaimed(long key);
}
