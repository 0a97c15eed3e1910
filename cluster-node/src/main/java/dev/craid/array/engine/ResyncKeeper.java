package dev.craid.array.engine;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Worker;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;

/** Has the dirty mark follow an owner's writes and its resync, and has holes looked at again. */
final class ResyncKeeper {
  private static final Duration PERIOD = Duration.ofSeconds(1);

  private final ArrayMetadata metadata;
  private final Runnable needsSync;
  private final EventLog.Source events;
  private final Worker worker;
  private final AtomicBoolean toldOfHoles = new AtomicBoolean();

  ResyncKeeper(
      ArrayMetadata metadata, Incarnation incarnation, EventLog.Source events, Runnable needsSync) {
    this.events = events;
    this.metadata = metadata;
    this.needsSync = needsSync;
    worker = incarnation.worker("the dirty mark of " + metadata.roster().name(), this::tend);
  }

  Worker worker() {
    return worker;
  }

  /** The caller does not hold the token. */
  void catchUp() throws IOException {
    ArrayView view = metadata.live().view();
    List<Extent> holes = view.bitmap().unsynced().holes();
    if (!toldOfHoles.getAndSet(!holes.isEmpty()) && !holes.isEmpty()) {
      events.ofArray(
          "WriteHoleOpen",
          "a member is missing where a resync was due, so its blocks there fail reads until they are written; to compute them all the same, %sstop the array and use craid assemble --force"
              .formatted(view.roster().hasBitmap() ? "remove the bitmap, " : ""));
    }
    if (!holes.isEmpty() && !view.roster().isDegraded()) {
      holes.forEach(view.bitmap()::resync);
      needsSync.run();
    }
    metadata.dirtyMark().refresh(Duration.ofSeconds(BitmapDaemon.delaySeconds(view)));
  }

  /**
   * While a hole is open the array is never clean, so the next owner takes each bit for one more
   * hole. None may then stay just for a missing member. The caller holds the token.
   */
  void keepOnlyNeededBits() throws IOException {
    metadata.faults().retryingJob(() -> metadata.live().view().bitmap().forgetMissingMembers());
  }

  /** For a clean leave, once all writes have ended. */
  void rest() throws IOException {
    metadata.dirtyMark().refresh(Duration.ZERO);
  }

  private void tend() throws IOException {
    catchUp();
    worker.pause(PERIOD);
  }
}
