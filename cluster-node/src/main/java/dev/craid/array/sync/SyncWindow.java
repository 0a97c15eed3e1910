package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.support.task.Job;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.UnaryOperator;

/** This node's suspended range, and all else that it announces about its syncing. */
public final class SyncWindow {
  private static final Duration OVERLAP_PAUSE = Duration.ofMillis(20);

  private final Cluster cluster;
  private final LiveState live;

  /** A node has one window, which a sync and a read repair use in turns. Taken before the token. */
  private final ReentrantLock turn = new ReentrantLock(true);

  public SyncWindow(Cluster cluster, LiveState live) {
    this.cluster = cluster;
    this.live = live;
  }

  /** Tells all nodes whether this node's slot needs a resync, unless they know. */
  public void announcePending() throws IOException {
    announce(UnaryOperator.identity());
  }

  /** Claims a resync before the slot shows it. The caller holds the token until it does. */
  public void announceComingResync() throws IOException {
    SyncInfo info = live.view().syncOf(cluster.slot());
    send(new SyncInfo(info.window(), true, info.progress()));
  }

  /** For a node that has just taken its slot, whose lock still has the last holder's value. */
  public void announceArrival() throws IOException {
    send(new SyncInfo(Extent.NONE, live.view().bitmap().needsSync(), SyncInfo.Progress.NONE));
  }

  /** Runs the job with the range empty of writes on every node. The range stays suspended. */
  void inside(Extent range, UnaryOperator<SyncInfo.Progress> progress, Job job) throws IOException {
    turn.lock();
    try {
      while (!tryAnnounce(range, progress)) {
        cluster.clock().sleep(OVERLAP_PAUSE);
      }
      job.run();
    } finally {
      turn.unlock();
    }
  }

  /** Lets writers in again. */
  void release(UnaryOperator<SyncInfo.Progress> progress) throws IOException {
    inside(Extent.NONE, progress, () -> {});
  }

  /** Two nodes that copy one range at once, each from another copy, would only swap the copies. */
  private boolean tryAnnounce(Extent range, UnaryOperator<SyncInfo.Progress> progress)
      throws IOException {
    try (var _ = cluster.token()) {
      boolean taken =
          !range.isEmpty()
              && live.view().slots().entrySet().stream()
                  .anyMatch(
                      slot ->
                          slot.getKey() != cluster.slot()
                              && slot.getValue()
                                  .sync()
                                  .window()
                                  .overlaps(range.startBytes(), range.lengthBytes()));
      announce(
          info ->
              new SyncInfo(taken ? Extent.NONE : range, false, progress.apply(info.progress())));
      return !taken;
    }
  }

  private void announce(UnaryOperator<SyncInfo> change) throws IOException {
    try (var _ = cluster.token()) {
      ArrayView view = live.view();
      SyncInfo before = view.syncOf(cluster.slot());
      SyncInfo changed = change.apply(before);
      var info = new SyncInfo(changed.window(), view.bitmap().needsSync(), changed.progress());
      if (!info.equals(before)) {
        send(info);
      }
    }
  }

  private void send(SyncInfo info) throws IOException {
    live.setSlot(cluster.slot(), cluster.self(), info);
    cluster.announce(info);
    live.drain(info.window());
  }
}
