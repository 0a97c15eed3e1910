package dev.craid.array;

import dev.craid.bitmap.WriteIntentBitmap;
import dev.craid.cluster.Cluster;
import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.Incarnation;
import dev.craid.cluster.Message;
import dev.craid.door.Doorways;
import dev.craid.error.Refusal;
import dev.craid.io.DataPath;
import dev.craid.io.Extent;
import dev.craid.io.IoPath;
import dev.craid.io.IoState;
import dev.craid.member.DirtyMark;
import dev.craid.member.Faults;
import dev.craid.member.Member;
import dev.craid.member.MemberFailure;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.metadata.ChangeEvents;
import dev.craid.metadata.LiveState;
import dev.craid.metadata.View;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.stripe.StripePath;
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

  /**
   * The caller holds the token, and a slot. Messages are handled from here on. {@code force} gives
   * up what of a log cannot be replayed.
   */
  void enterCluster(boolean force) throws IOException {
    live.watch(new ChangeEvents(presence.events, presence.node.scanner()));
    cluster.onDeparture(
        () -> {
          presence.doorways().ifPresent(Doorways::prune);
          live.expectRecovery();
          recoverer.wake();
        });
    cluster.startReceiving(new MessageHandler(presence, metadata));
    window.announceArrival();
    WriteHole.close(metadata, presence.node.io(), force);
    metadata.update(DirtyMark::running);
  }

  /** Returns false if a lost node must be fenced first. */
  boolean recover() throws IOException {
    return recovery.run();
  }

  /** The data path of an array that this node owns. It ends with the incarnation. */
  IoPath newPath() {
    NodeContext node = presence.node;
    return live.roster().hasParity()
        ? new StripePath(
            node.io(), metadata, presence.incarnation, this, node.config().discardsAreSafe())
        : new DataPath(node.loops().all(), live.roster());
  }

  void serve(IoPath path) {
    live.serve(path, this);
    var doorways = new Doorways(live.roster().name(), cluster, path);
    presence.setDoorways(doorways);
    live.watch(
        (before, after) -> {
          if (!before.roster().layout().equals(after.roster().layout())) {
            doorways.reconnectAll();
          }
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
    live.settle();
    metadata.flushMembers();
    metadata.sweep(true);
    try (var _ = cluster.token()) {
      View view = live.view();
      WriteIntentBitmap bitmap = view.bitmap();
      if (bitmap.geometry().clustered()) {
        if (bitmap.dirtyChunks() > 0) {
          cluster.broadcast(new Message.BitmapNeedsSync());
        }
      } else if (view.roster().hasParity()
          ? !bitmap.needsSync()
          : view.hasOneOwner() && bitmap.dirtyChunks() == 0) {
        // Like Linux, craid never marks a clustered array clean.
        metadata.update(DirtyMark::clean);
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
    if (!live.view().isIdle() || !recover()) {
      return false;
    }
    markIfResynced();
    return live.view().isIdle();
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

  /** A log is trusted only once all that was written without it is consistent and durable. */
  private void markIfResynced() throws IOException {
    View view = live.view();
    if (!view.bitmap().needsSync() && !DirtyMark.resynced(view.roster()).equals(view.roster())) {
      live.drain(Extent.ALL);
      metadata.flushMembers();
      metadata.update(
          roster ->
              roster.journal().map(Member::disk).equals(view.roster().journal().map(Member::disk))
                      && !view.bitmap().needsSync()
                  ? DirtyMark.resynced(roster)
                  : roster);
    }
  }

  private void announceIfNeeded() throws IOException {
    markIfResynced();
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
}
