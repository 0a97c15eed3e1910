package dev.craid.array.sync;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.BadBlockKeeper;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapSlot;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.support.error.Refusal;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Job;
import dev.craid.support.task.Waits;
import dev.craid.support.task.Worker;
import dev.craid.support.volume.Extent;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Runs this node's share of an array's syncs, under the {@code resync} lock.
 *
 * <p>A resync belongs to the node whose slot has the bits. For a rebuild or a scrub every node
 * queues, so that the next one carries on by itself when the one at work stops or dies.
 */
public final class Syncer {
  private static final Duration IDLE_WAIT = Duration.ofSeconds(2);

  private enum Work {
    NONE,
    RESYNC,
    REBUILD,
    SCRUB
  }

  private final Cluster cluster;
  private final ArrayMetadata metadata;
  private final LiveState live;
  private final SyncWindow window;
  private final BlockingIo io;
  private final Redundancy redundancy;
  private final long nodeMaxBytesPerSecond;
  private final Worker worker;
  private final ReadRepair readRepair;
  private final Supplier<Damage> damages;
  private final Stall stall;

  /** The {@code resync} lock belongs to the node. Its threads take turns here. */
  private final ReentrantLock turn = new ReentrantLock(true);

  private @Nullable Thread queued;

  public Syncer(
      Cluster cluster,
      Incarnation incarnation,
      ArrayMetadata metadata,
      BadBlockKeeper badBlocks,
      SyncWindow window,
      BlockingIo io,
      EventLog.Source events,
      Counter readBytes,
      long nodeMaxBytesPerSecond) {
    this.cluster = cluster;
    this.metadata = metadata;
    this.window = window;
    this.io = io;
    this.nodeMaxBytesPerSecond = nodeMaxBytesPerSecond;
    live = metadata.live();
    redundancy =
        metadata.roster().hasParity()
            ? new ParityRedundancy(io, metadata, readBytes)
            : new MirrorRedundancy(io, metadata, readBytes);
    worker = incarnation.worker("the sync of " + metadata.roster().name(), this::runOnce);
    damages = () -> new Damage(io, badBlocks, metadata, events);
    stall = new Stall(cluster, incarnation, metadata, worker);
    readRepair = new ReadRepair(redundancy, io, window, metadata, damages, incarnation, events);
  }

  public void start() {
    live.watch((_, _) -> worker.wake());
    worker.start();
    readRepair.worker().start();
  }

  /** Has a range that a member could not read written again from another copy. Never blocks. */
  public void repair(MemberDisk disk, Extent range) {
    readRepair.add(disk, range);
  }

  /** Never blocks. A running pass ends after its window, with a checkpoint. */
  public synchronized void stop() {
    worker.stop();
    readRepair.worker().stop();
    if (queued != null) {
      queued.interrupt();
    }
  }

  public void join() throws IOException {
    worker.join();
    readRepair.worker().join();
  }

  /** Runs the job while no node can sync, or refuses. The caller does not hold the token. */
  public void excluding(Job job) throws IOException {
    requireNoWork();
    try {
      if (!turn.tryLock(cluster.clock().realTime(IDLE_WAIT).toNanos(), TimeUnit.NANOSECONDS)) {
        throw busy();
      }
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
    try {
      if (!cluster.tryLockResync(IDLE_WAIT)) {
        throw busy();
      }
      try {
        job.run();
      } finally {
        cluster.unlockResync();
      }
    } finally {
      turn.unlock();
    }
  }

  public void requireNoWork() throws Refusal {
    if (live.view().hasSyncWork()) {
      throw busy();
    }
  }

  private static Refusal busy() {
    return Refusal.precondition("a sync is running or pending; try again after craid wait");
  }

  private void runOnce() throws IOException {
    if (workIn(live.view()) == Work.NONE) {
      return;
    }
    turn.lock();
    try {
      queueForLock();
      try {
        Optional<SyncPass> pass = begin();
        if (pass.isPresent()) {
          new PassRunner(
                  pass.get(), window, cluster, live, worker, damages, stall, nodeMaxBytesPerSecond)
              .run();
          worker.wake();
        }
      } finally {
        cluster.unlockResync();
      }
    } finally {
      turn.unlock();
    }
  }

  /** Only this wait may be interrupted: anywhere else that would break off a broadcast. */
  private void queueForLock() throws IOException {
    synchronized (this) {
      if (worker.isStopped()) {
        throw new InterruptedIOException("stopped");
      }
      queued = Thread.currentThread();
    }
    try {
      cluster.lockResync();
    } finally {
      synchronized (this) {
        queued = null;
        Thread.interrupted();
      }
    }
  }

  /** Under the token, so that every node already writes to the members that the pass will fill. */
  private Optional<SyncPass> begin() throws IOException {
    if (workIn(live.view()) == Work.NONE) {
      return Optional.empty();
    }
    try (var _ = cluster.token()) {
      cluster.setBusy(false);
      ArrayView view = live.view();
      var holes = new Holes(metadata::roster);
      return switch (workIn(view)) {
        case NONE -> Optional.empty();
        case RESYNC -> Optional.of(new ResyncPass(redundancy, holes, view));
        case SCRUB -> Optional.of(new ScrubPass(redundancy, holes, metadata, view));
        case REBUILD -> {
          Member target = view.roster().beingBuilt().getFirst();
          BitmapSlot changed =
              target.byBitmap() && view.roster().hasBitmap()
                  ? metadata
                      .faults()
                      .retrying(
                          () ->
                              new BitmapArea(io)
                                  .gather(metadata.roster(), view.bitmap().geometry()))
                  : null;
          yield Optional.of(new RebuildPass(redundancy, holes, metadata, io, target, changed));
        }
      };
    }
  }

  private Work workIn(ArrayView view) {
    if (!view.isSettled() || view.note().getFrozen() || worker.isStopped()) {
      return Work.NONE;
    }
    if (view.resyncPendingAnywhere()) {
      return view.syncOf(cluster.slot()).resyncPending() ? Work.RESYNC : Work.NONE;
    }
    if (!view.roster().beingBuilt().isEmpty()) {
      return Work.REBUILD;
    }
    return view.scrubRequested() ? Work.SCRUB : Work.NONE;
  }
}
