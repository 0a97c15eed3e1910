package dev.craid.sync;

import dev.craid.cluster.Cluster;
import dev.craid.cluster.SyncInfo;
import dev.craid.io.Extent;
import dev.craid.metadata.LiveState;
import dev.craid.metadata.View;
import dev.craid.task.Job;
import java.io.IOException;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.UnaryOperator;

/** This node's suspended range, and all else that it announces about its syncing. */
public final class SyncWindow {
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
      announce(info -> new SyncInfo(range, false, progress.apply(info.progress())));
      job.run();
    } finally {
      turn.unlock();
    }
  }

  /** Lets writers in again. */
  void release(UnaryOperator<SyncInfo.Progress> progress) throws IOException {
    inside(Extent.NONE, progress, () -> {});
  }

  private void announce(UnaryOperator<SyncInfo> change) throws IOException {
    try (var _ = cluster.token()) {
      View view = live.view();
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
