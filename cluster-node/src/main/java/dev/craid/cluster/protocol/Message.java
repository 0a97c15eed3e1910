package dev.craid.cluster.protocol;

import java.util.UUID;

/** What nodes broadcast. {@link Envelope} has the encoding. */
public sealed interface Message {
  /** The superblocks have changed, or may have. Writes that depend on that wait for agreement. */
  record MetadataUpdated(long events) implements Message {}

  /**
   * Every node has applied the update. Until then a node must not acknowledge a write that skips a
   * failed member, because a slower node may still be reading from it.
   */
  record MetadataAgreed() implements Message {}

  record Resyncing(SyncInfo info) implements Message {}

  /** Find this disk, and drop {@code no-new-dev} if it can be used. */
  record NewDisk(UUID uuid, int number) implements Message {}

  /** The same for a former member. */
  record ReAdd(UUID uuid, int number) implements Message {}

  record Remove(int number) implements Message {}

  /** The sender is leaving with bits set. */
  record BitmapNeedsSync() implements Message {}

  /**
   * The slots are about to move: write nothing until the next agreement. Drop {@code no-new-dev} if
   * every member has room for this size.
   */
  record BitmapResize(long memberSizeBytes) implements Message {}

  /** The array's note in ZooKeeper has changed. */
  record NoteUpdated() implements Message {}
}
