package dev.craid.array;

import dev.craid.bitmap.WriteIntentBitmap;
import dev.craid.cluster.Cluster;
import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.Incarnation;
import dev.craid.cluster.Message;
import dev.craid.error.Refusal;
import dev.craid.io.DataPath;
import dev.craid.io.Extent;
import dev.craid.io.IoState;
import dev.craid.md.Superblock;
import dev.craid.member.Faults;
import dev.craid.member.MemberFailure;
import dev.craid.member.Roster;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.metadata.ChangeEvents;
import dev.craid.metadata.LiveState;
import dev.craid.metadata.View;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.sync.SyncWindow;
import dev.craid.sync.Syncer;
import dev.craid.task.Job;
import dev.craid.task.Signal;
import dev.craid.task.Waits;
import dev.craid.task.Worker;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;

/** One incarnation's engine: its parts, their threads, and how it enters and leaves the cluster. */
public final class ActiveArray implements IoState.Reports {
  private static final Duration ADMIN_LIMIT = Duration.ofSeconds(20);
  private static final Duration ANNOUNCE_PAUSE = Duration.ofSeconds(1);

  final Presence presence;
  final ArrayMetadata metadata;
  final LiveState live;
  final SyncWindow window;
  final Syncer syncer;

  /** The note as the others had left it. */
  final ArrayNote noteBeforeJoin;

  private final DlmCluster cluster;
  private final Recovery recovery;
  private final Worker recoverer;
  private final Worker announcer;
  private final BitmapDaemon daemon;
  private final ScrubSchedule schedule;

  ActiveArray(Presence presence, ArrayMetadata metadata, ArrayNote noteBeforeJoin) {
    this.noteBeforeJoin = noteBeforeJoin;
    this.presence = presence;
    this.metadata = metadata;
    cluster = presence.cluster;
    live = metadata.live();
    window = new SyncWindow(cluster, live);
    recovery = new Recovery(presence, metadata, window);
    NodeContext node = presence.node;
    Incarnation incarnation = presence.incarnation;
    String name = metadata.roster().name();
    syncer =
        new Syncer(
            cluster,
            incarnation,
            metadata,
            window,
            node.io(),
            presence.events,
            node.meters().counter("craid.sync.read.bytes", "array", name),
            node.config().syncMaxBytesPerSecond());
    recoverer = new Worker("the recovery of " + name, this::recoverIfNeeded, incarnation::endsWith);
    announcer = new Worker("the resync of " + name, this::announceIfNeeded, incarnation::endsWith);
    daemon = new BitmapDaemon(metadata, incarnation, announcer::wake);
    schedule = new ScrubSchedule(cluster, metadata, incarnation);
  }

  public MemberFlows members() {
    return new MemberFlows(this);
  }

  public SyncFlows syncs() {
    return new SyncFlows(this);
  }

  public Grow grow() {
    return new Grow(this);
  }

  /** Runs an admin request. After a bug, the array's state is read anew rather than trusted. */
  public void administer(Job request) throws IOException {
    try {
      request.run();
    } catch (RuntimeException e) {
      presence.incarnation.end(e);
      throw e;
    }
  }

  /** The caller holds the token, and a slot. Messages are handled from here on. */
  void enterCluster() throws IOException {
    live.watch(new ChangeEvents(presence.events, presence.node.scanner()));
    cluster.onDeparture(
        () -> {
          live.expectRecovery();
          recoverer.wake();
        });
    cluster.startReceiving(new MessageHandler(presence, metadata));
    window.announceArrival();
    // Dirty while any node runs it. Like Linux, craid never marks a clustered array clean.
    metadata.update(roster -> withResyncOffset(roster, 0));
  }

  /** Returns false if a lost node must be fenced first. */
  boolean recover() throws IOException {
    return recovery.run();
  }

  void serve(DataPath path) {
    live.serve(path, this);
    live.watch(
        (before, after) -> {
          if (before.syncOf(cluster.slot()).resyncPending()
              && !after.syncOf(cluster.slot()).resyncPending()) {
            announcer.wake();
          }
        });
    syncer.start();
    recoverer.start();
    announcer.start();
    daemon.start();
    schedule.start();
    presence.incarnation.onEnd(
        _ -> {
          live.stopServing();
          stopWorkers();
        });
  }

  /** Leaves as little as it can for others to recover. The clients are gone already. */
  void leave() throws IOException {
    stopWorkers();
    syncer.join();
    live.drain(Extent.ALL);
    metadata.flushMembers();
    metadata.sweep(true);
    try (var _ = cluster.token()) {
      View view = live.view();
      WriteIntentBitmap bitmap = view.bitmap();
      if (bitmap.geometry().clustered()) {
        if (bitmap.dirtyChunks() > 0) {
          cluster.broadcast(new Message.BitmapNeedsSync());
        }
      } else if (bitmap.dirtyChunks() == 0) {
        metadata.update(roster -> withResyncOffset(roster, Superblock.MAX_SECTOR));
      }
      presence.incarnation.end(new IOException("it was stopped here"));
    }
  }

  /**
   * Ends a hold on writes after the change that needed it has failed. The caller holds the token.
   */
  void resume(IOException cause) {
    try {
      metadata.update(roster -> roster);
    } catch (IOException _) {
      presence.incarnation.end(cause); // Peers resume when they recover from this node's leaving.
    }
  }

  /** Whether nothing runs or is pending on any node. A node that has died unnoticed counts. */
  boolean confirmIdle() throws IOException {
    return live.view().isIdle() && recover() && live.view().isIdle();
  }

  /** The token for an admin request, once recoveries and member failures are over. */
  Cluster.Token adminToken() throws IOException {
    awaitSettled();
    Cluster.Token token = cluster.token(ADMIN_LIMIT);
    try {
      if (!live.view().isSettled() && !recover()) {
        throw unsettled();
      }
      return token;
    } catch (IOException | RuntimeException e) {
      token.close();
      throw e;
    }
  }

  @Override
  public CompletableFuture<Faults.Outcome> writeFailed(MemberFailure failure) {
    return metadata.faults().report(failure);
  }

  @Override
  public void readFailed(MemberFailure failure, Extent range) {
    if (failure.kind() == MemberFailure.Kind.ERROR) {
      syncer.repair(failure.disk(), range);
    } else {
      var _ = metadata.faults().report(failure);
    }
  }

  @Override
  public void needsSync() {
    announcer.wake();
  }

  private void awaitSettled() throws IOException {
    var changed = new Signal();
    BiConsumer<View, View> watcher = (_, _) -> changed.raise();
    live.watch(watcher);
    try {
      long deadlineNanos = System.nanoTime() + ADMIN_LIMIT.toNanos();
      while (!live.view().isSettled()) {
        presence.incarnation.requireAlive();
        if (!changed.await(Duration.ofNanos(deadlineNanos - System.nanoTime()))) {
          throw unsettled();
        }
      }
    } finally {
      live.unwatch(watcher);
    }
  }

  private static Refusal unsettled() {
    return Refusal.unavailable("the array waits for a recovery; craid status shows for whom");
  }

  private void recoverIfNeeded() throws IOException {
    if (!live.view().recovered()) {
      recover();
    }
  }

  private void announceIfNeeded() throws IOException {
    View view = live.view();
    if (!view.syncOf(cluster.slot()).resyncPending() && view.bitmap().needsSync()) {
      window.announcePending();
      Waits.sleep(ANNOUNCE_PAUSE); // Writes that keep failing must not flood the cluster.
    }
  }

  private void stopWorkers() {
    syncer.stop();
    recoverer.stop();
    announcer.stop();
    daemon.stop();
    schedule.stop();
  }

  private static Roster withResyncOffset(Roster roster, long sectors) throws Refusal {
    return roster.withSuperblock(
        roster.superblock().toBuilder().resyncOffsetSectors(sectors).build());
  }
}
