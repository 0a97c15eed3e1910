package dev.craid.array.engine;

import dev.craid.array.forward.PeerExports;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.Duty;
import dev.craid.array.session.NodeContext;
import dev.craid.array.sync.ScrubSchedule;
import dev.craid.array.sync.SyncWindow;
import dev.craid.array.sync.Syncer;
import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.BadBlockKeeper;
import dev.craid.cluster.metadata.ChangeEvents;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.metadata.SuperblockRepair;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Message;
import dev.craid.raid.badblock.BlockReader;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.mirror.MirrorPath;
import dev.craid.raid.parity.LogReplay;
import dev.craid.raid.parity.ParityPath;
import dev.craid.raid.path.DataPath;
import dev.craid.raid.path.PathHost;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Lifetime;
import dev.craid.support.task.Signal;
import dev.craid.support.task.Worker;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.BiConsumer;

/** One incarnation's engine: its parts, their threads, and how it enters and leaves the cluster. */
public final class ActiveArray implements Duty, PathHost {
  private static final Duration ADMIN_LIMIT = Duration.ofSeconds(20);
  private static final Duration ANNOUNCE_PAUSE = Duration.ofSeconds(1);

  private final NodeContext node;
  private final ArraySession session;
  private final Incarnation incarnation;
  private final DlmCluster cluster;
  private final ArrayMetadata metadata;
  private final LiveState live;
  private final SyncWindow window;
  private final Syncer syncer;
  private final BadBlockKeeper badBlocks;
  private final PeerExports peerExports;
  private final Recovery recovery;
  private final Worker recoverer;
  private final Worker announcer;
  private final BitmapDaemon daemon;
  private final ResyncKeeper keeper;
  private final ScrubSchedule schedule;
  private final Handover handover;

  public ActiveArray(NodeContext node, ArraySession session, ArrayMetadata metadata) {
    this.node = node;
    this.session = session;
    this.metadata = metadata;
    cluster = session.cluster();
    live = metadata.live();
    window = new SyncWindow(cluster, live);
    recovery = new Recovery(session, node.io(), metadata, window);
    incarnation = session.incarnation();
    String name = metadata.roster().name();
    peerExports = new PeerExports(name, cluster);
    badBlocks = new BadBlockKeeper(cluster, incarnation, metadata, node.io());
    syncer =
        new Syncer(
            cluster,
            incarnation,
            metadata,
            badBlocks,
            window,
            node.io(),
            session.events(),
            node.meters().counter("craid.sync.read.bytes", "array", name),
            node.config().syncMaxBytesPerSecond());
    recoverer = incarnation.worker("the recovery of " + name, this::recoverIfNeeded);
    announcer = incarnation.worker("the resync of " + name, this::announceIfNeeded);
    daemon = new BitmapDaemon(metadata, incarnation, announcer::wake);
    keeper = new ResyncKeeper(metadata, incarnation, session.events(), announcer::wake);
    schedule = new ScrubSchedule(cluster, metadata, incarnation);
    handover = new Handover(session, metadata);
  }

  public ArrayMetadata metadata() {
    return metadata;
  }

  public ArrayView view() {
    return live.view();
  }

  public Syncer syncer() {
    return syncer;
  }

  public SyncWindow window() {
    return window;
  }

  /** The export that a forwarding node asks for by its secret name. Never blocks. */
  public Optional<Export> peerExport(String name) {
    return peerExports.open(name);
  }

  /** The caller holds the token, and a slot. Messages are handled from here on. */
  public void enterCluster(LogReplay replay) throws IOException {
    live.watch(new ChangeEvents(session.events(), node.scanner()));
    cluster.onDeparture(
        () -> {
          peerExports.prune();
          live.expectRecovery();
          recoverer.wake();
        });
    cluster.startReceiving(new MessageHandler(node, session, metadata));
    window.announceArrival();
    SuperblockRepair.run(node.io(), live.roster().members());
    badBlocks.requireKnown(replay.isForced());
    if (live.roster().hasParity()) {
      ParityStart.run(metadata, replay);
    }
    metadata.update(roster -> DirtyMark.isKept(roster) ? roster : DirtyMark.busy(roster, 0));
    if (live.view().note().getWriteHoleAccepted()) {
      keeper.keepOnlyNeededBits();
    }
  }

  /** Returns false if a lost node must be fenced first. */
  public boolean recover() throws IOException {
    return recovery.run();
  }

  /** The data path of an array that this node owns. It ends with the incarnation. */
  public DataPath newPath() {

    return live.roster().hasParity()
        ? new ParityPath(node.io(), live.pathState(this), node.config().discardsAreSafe())
        : new MirrorPath(node.loops().all(), node.clock(), live.roster());
  }

  public void serve(DataPath path) {
    live.serve(path, this);
    peerExports.start(path);
    live.watch(
        (before, after) -> {
          if (!before.roster().layout().equals(after.roster().layout())) {
            peerExports.reconnectAll();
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
    keeper.worker().start();
    schedule.start();
    handover.start();
    incarnation.onEnd(
        _ -> {
          live.stopServing();
          stopWorkers();
        });
  }

  /** Leaves as little as it can for others to recover. The clients are gone already. */
  public void leave() throws IOException {
    peerExports.close();
    stopWorkers();
    syncer.join();
    live.settle();
    metadata.flushMembers();
    if (!live.view().bitmap().unsynced().holes().isEmpty()) {
      try (var _ = cluster.token()) {
        keeper.keepOnlyNeededBits();
      }
    }
    metadata.sweep(true);
    keeper.rest();
    try (var _ = cluster.token()) {
      ArrayView view = live.view();
      WriteIntentBitmap bitmap = view.bitmap();
      if (bitmap.geometry().clustered()) {
        if (bitmap.dirtyChunks() > 0) {
          cluster.broadcast(new Message.BitmapNeedsSync());
        }
      } else if (!DirtyMark.isKept(view.roster())
          && view.hasOneOwner()
          && bitmap.dirtyChunks() == 0) {
        // Like Linux, craid never marks a clustered array clean.
        metadata.update(roster -> DirtyMark.idle(roster, DirtyMark.ALL_BYTES));
      }
      incarnation.end(new IOException("it was stopped here"));
    }
  }

  /**
   * Ends a hold on writes after the change that needed it has failed. The caller holds the token.
   */
  public void resume(IOException cause) {
    try {
      metadata.update(roster -> roster);
    } catch (IOException _) {
      incarnation.end(cause); // Peers resume when they recover from this node's leaving.
    }
  }

  /** Whether nothing runs or is pending on any node. A node that has died unnoticed counts. */
  public boolean confirmIdle() throws IOException {
    if (!live.view().isIdle() || !recover()) {
      return false;
    }
    keeper.catchUp();
    return live.view().isIdle() && !live.view().bitmap().needsSync();
  }

  /** The token for an admin request, once recoveries and member failures are over. */
  public Cluster.Token adminToken() throws IOException {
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
  public Optional<ArrayMetadata> loaded() {
    return Optional.of(metadata);
  }

  @Override
  public void shutOut(Peer lost) throws IOException {
    if (live.view().hasOneOwner()) {
      peerExports.shut(lost.key());
      live.drain(Extent.ALL);
    }
  }

  @Override
  public void stop() {
    peerExports.close();
    live.stopServing();
  }

  @Override
  public Lifetime lifetime() {
    return incarnation;
  }

  @Override
  public Faults faults() {
    return metadata.faults();
  }

  @Override
  public void storeJournalTail(MemberDisk journal, long offsetBytes) throws IOException {
    metadata.update(
        roster ->
            roster
                .on(journal)
                .map(member -> roster.with(member.withRecoveryOffset(offsetBytes)))
                .orElse(roster));
  }

  @Override
  public void readFailed(MemberFailure failure, Extent range) {
    if (BlockReader.isReadError(failure)) {
      syncer.repair(failure.disk(), range);
    } else {
      var _ = metadata.faults().report(failure);
    }
  }

  @Override
  public void listBadBlocks(MemberSectors sectors) throws IOException {
    badBlocks.list(sectors);
  }

  @Override
  public void unlistBadBlocks(MemberSectors sectors, List<Extent> written) throws IOException {
    badBlocks.unlistWritten(sectors, written);
  }

  @Override
  public void distrustLog() throws IOException {
    metadata.markDirty(live.view().bitmap().activity());
  }

  @Override
  public void needsSync() {
    announcer.wake();
  }

  private void awaitSettled() throws IOException {
    var changed = new Signal(cluster.clock());
    BiConsumer<ArrayView, ArrayView> watcher = (_, _) -> changed.raise();
    live.watch(watcher);
    try {
      long startNanos = cluster.clock().nanos();
      while (!live.view().isSettled()) {
        incarnation.requireAlive();
        if (!changed.await(ADMIN_LIMIT.minus(cluster.clock().since(startNanos)))) {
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
    keeper.worker().wake();
    ArrayView view = live.view();
    if (!view.syncOf(cluster.slot()).resyncPending() && view.bitmap().needsSync()) {
      window.announcePending();
      cluster.clock().sleep(ANNOUNCE_PAUSE); // Writes that keep failing must not flood the cluster.
    }
  }

  private void stopWorkers() {
    syncer.stop();
    recoverer.stop();
    announcer.stop();
    daemon.stop();
    keeper.worker().stop();
    schedule.stop();
    handover.stop();
  }
}
