package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.BadBlockKeeper;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.proto.SyncAction;
import dev.craid.support.task.Job;
import dev.craid.support.task.Signal;
import dev.craid.support.task.Waits;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Drives one pass through the array, window by window, at the set rates. */
final class PassRunner {
  private static final long PIECE_BYTES = 1 << 20;
  private static final int PARALLEL_PIECES = 8;

  /** Bounds how long the last window stays shut while the next work is looked for. */
  private static final int MAX_STEPS = 16_384;

  private static final Duration CHECKPOINT_EVERY = Duration.ofSeconds(2);
  private static final Duration BUSY_CHECK_EVERY = Duration.ofMillis(200);

  private static final Duration LARGE_WINDOW_POLL = Duration.ofMillis(50);

  /** A shorter rest is not worth a broadcast to open the window. */
  private static final Duration MIN_REST = Duration.ofMillis(5);

  private record PlacedRange(long position, Extent range) {}

  private record Batch(Extent window, List<PlacedRange> pieces, long endPosition) {
    long bytes(int firstPieces) {
      return pieces.stream()
          .limit(firstPieces)
          .mapToLong(piece -> piece.range().lengthBytes())
          .sum();
    }

    long positionAfter(int firstPieces) {
      return firstPieces < pieces.size() ? pieces.get(firstPieces).position() : endPosition;
    }
  }

  /** A batch whose lost blocks could not be listed. */
  private record Skipped(Batch batch, IOException problem) {}

  private final SyncPass pass;
  private final SyncWindow window;
  private final Cluster cluster;
  private final LiveState live;
  private final Clock clock;
  private final Worker worker;
  private final Supplier<Damage> damages;
  private final Stall stall;
  private final long nodeMaxBytesPerSecond;
  private long position;
  private long bytesPerSecond;
  private long copyBytesPerSecond;
  private long seenRequests;
  private long busyCheckedNanos;
  private @Nullable Skipped skipped;

  /** Assumed until the nodes have had time to say. */
  private boolean clientsActive = true;

  PassRunner(
      SyncPass pass,
      SyncWindow window,
      Cluster cluster,
      LiveState live,
      Worker worker,
      Supplier<Damage> damages,
      Stall stall,
      long nodeMaxBytesPerSecond) {
    this.pass = pass;
    this.window = window;
    this.cluster = cluster;
    this.live = live;
    this.worker = worker;
    this.damages = damages;
    this.stall = stall;
    clock = cluster.clock();
    this.nodeMaxBytesPerSecond = nodeMaxBytesPerSecond;
    position = pass.startPosition();
    seenRequests = live.requestCount();
    busyCheckedNanos = clock.nanos();
  }

  void run() throws IOException {
    try {
      walk();
      awaitSkipped();
    } finally {
      try {
        window.release(_ -> progress());
        pass.end(position);
        stall.end();
      } finally {
        window.release(_ -> SyncInfo.Progress.NONE);
      }
    }
  }

  private void walk() throws IOException {
    long checkpointNanos = clock.nanos();
    while (position < pass.endPosition() && isWanted()) {
      long startNanos = clock.nanos();
      long doneBefore = pass.doneBytes(position);
      Batch batch = nextBatch();
      int done;
      try {
        done = batch.pieces().isEmpty() ? 0 : process(batch);
      } catch (IOException e) {
        stall.requirePassing(e);
        window.release(_ -> progress());
        stall.await(e, this::isWanted);
        continue;
      }
      stall.end();
      if (batch.pieces().isEmpty()) {
        if (!live.view().syncOf(cluster.slot()).window().isEmpty()) {
          window.release(_ -> progress());
        }
      } else if (done == 0) {
        return;
      }
      position = batch.positionAfter(done);
      pass.reached(position);
      if (position == pass.endPosition()) {
        return;
      }
      if (done < batch.pieces().size()) {
        window.release(_ -> progress()); // Clients are waiting.
      }
      rest(batch.bytes(done), startNanos);
      long rate =
          (long)
              ((pass.doneBytes(position) - doneBefore)
                  * 1e9
                  / Math.max(1, clock.since(startNanos).toNanos()));
      bytesPerSecond = bytesPerSecond == 0 ? rate : (3 * bytesPerSecond + rate) / 4;
      if (clock.hasPassed(CHECKPOINT_EVERY, checkpointNanos)) {
        window.release(_ -> progress());
        pass.checkpoint(position);
        checkpointNanos = clock.nanos();
      }
    }
  }

  /** A resync that has left chunks dirty would start over at once, so it waits until that helps. */
  private void awaitSkipped() throws IOException {
    Set<Integer> pending = resyncingSlots();
    BooleanSupplier wanted = () -> isWanted() && pending.containsAll(resyncingSlots());
    while (skipped != null
        && pass.action() == SyncAction.SYNC_ACTION_RESYNC
        && wanted.getAsBoolean()) {
      Skipped last = skipped;
      skipped = null;
      window.release(_ -> progress());
      stall.await(last.problem(), wanted);
      var _ = process(last.batch());
    }
  }

  private Set<Integer> resyncingSlots() {
    return live.view().slots().entrySet().stream()
        .filter(slot -> slot.getValue().sync().resyncPending())
        .map(Map.Entry::getKey)
        .collect(Collectors.toSet());
  }

  private Batch nextBatch() {
    long windowBytes = rates().windowBytes(copyBytesPerSecond, clientsActive);
    var pieces = new ArrayList<PlacedRange>();
    Extent span = Extent.NONE;
    long at = position;
    for (int step = 0; step < MAX_STEPS && at < pass.endPosition(); step++) {
      long skippable = pass.skippableBytes(at);
      if (skippable > 0) {
        at += Math.min(skippable, pass.endPosition() - at);
        continue;
      }
      Extent work = pass.workAt(at);
      long length = Math.min(work.lengthBytes(), Math.min(PIECE_BYTES, windowBytes));
      var piece = new Extent(work.startBytes(), work.startBytes() + length);
      if (span.span(piece).lengthBytes() > windowBytes) {
        break;
      }
      span = span.span(piece);
      pieces.add(new PlacedRange(at, piece));
      at += length;
    }
    return new Batch(span, pieces, at);
  }

  /** Returns how many of the pieces, from the first, are done. */
  private int process(Batch batch) throws IOException {
    var taken = new AtomicInteger();
    window.inside(
        batch.window(),
        _ -> progress(),
        () -> {
          // Much can change while this node waits for the token.
          for (boolean done = !isWanted(); !done; ) {
            Damage damage = damages.get();
            taken.set(0);
            copy(batch, taken, damage);
            done = record(batch, damage);
          }
        });
    return Math.min(taken.get(), batch.pieces().size());
  }

  private boolean record(Batch batch, Damage damage) throws IOException {
    try {
      return damage.record();
    } catch (BadBlockKeeper.NotListed e) {
      if (!pass.goesPast(batch.window(), damage.lostRanges())) {
        throw e;
      }
      skipped = new Skipped(batch, e);
      return true;
    }
  }

  private void copy(Batch batch, AtomicInteger taken, Damage damage) throws IOException {
    long startNanos = clock.nanos();
    var cutShort = new AtomicBoolean();
    var ended = new Signal(clock);
    Job copy =
        () -> {
          try {
            for (int index;
                !cutShort.get() && (index = taken.getAndIncrement()) < batch.pieces().size(); ) {
              pass.process(batch.pieces().get(index).range(), damage);
            }
          } finally {
            ended.raise();
          }
        };
    Job watch =
        () -> {
          while (SyncRates.isLarge(batch.window())
              && !cutShort.get()
              && !ended.await(LARGE_WINDOW_POLL)) {
            cutShort.set(checkClients() || !isWanted());
          }
        };
    var jobs = new ArrayList<>(Collections.nCopies(PARALLEL_PIECES, copy));
    jobs.add(watch);
    Waits.forEach(jobs, job -> job);
    copyBytesPerSecond =
        (long) (batch.bytes(taken.get()) * 1e9 / Math.max(1, clock.since(startNanos).toNanos()));
  }

  private boolean checkClients() throws IOException {
    long requests = live.requestCount();
    clientsActive = requests != seenRequests || cluster.anyPeerBusy();
    seenRequests = requests;
    busyCheckedNanos = clock.nanos();
    return clientsActive;
  }

  /** Rests with the window open, and follows a change of the rates at once. */
  private void rest(long bytes, long startNanos) throws IOException {
    Duration worked = clock.since(startNanos);
    if (clock.hasPassed(BUSY_CHECK_EVERY, busyCheckedNanos)) {
      var _ = checkClients();
    }
    Supplier<Duration> left =
        () -> rates().timeFor(bytes, worked, clientsActive).minus(clock.since(startNanos));
    if (left.get().compareTo(MIN_REST) > 0) {
      window.release(_ -> progress());
    }
    while (left.get().isPositive() && isWanted()) {
      worker.pause(left.get());
    }
  }

  private boolean isWanted() {
    ArrayView view = live.view();
    return !worker.isStopped() && !view.note().getFrozen() && pass.isWanted(view);
  }

  private SyncRates rates() {
    return SyncRates.of(live.view().note(), nodeMaxBytesPerSecond);
  }

  private SyncInfo.Progress progress() {
    return new SyncInfo.Progress(
        pass.action(), pass.doneBytes(position), pass.totalBytes(), bytesPerSecond);
  }
}
