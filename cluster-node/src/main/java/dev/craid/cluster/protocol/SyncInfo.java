package dev.craid.cluster.protocol;

import dev.craid.proto.SyncAction;
import dev.craid.support.volume.Extent;

/**
 * What a node tells the others about its syncing, in RESYNCING and in its bitmap lock's value.
 *
 * @param window where nobody may write
 * @param resyncPending whether its slot has chunks whose copies may differ
 */
public record SyncInfo(Extent window, boolean resyncPending, Progress progress) {
  public static final SyncInfo IDLE = new SyncInfo(Extent.NONE, false, Progress.NONE);

  /** How far the node's sync has come. */
  public record Progress(SyncAction action, long doneBytes, long totalBytes, long bytesPerSecond) {
    public static final Progress NONE = new Progress(SyncAction.SYNC_ACTION_UNSPECIFIED, 0, 0, 0);

    public boolean isRunning() {
      return action != SyncAction.SYNC_ACTION_UNSPECIFIED;
    }

    public int percent() {
      return totalBytes == 0 ? 0 : (int) (100.0 * doneBytes / totalBytes);
    }
  }

  public boolean isIdle() {
    return equals(IDLE);
  }
}
