package dev.craid.raid.mirror;

import dev.craid.disk.IoLoop;
import dev.craid.raid.path.PathState;
import dev.craid.raid.path.WritesInFlight;
import dev.craid.support.volume.Extent;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** The requests of one array on one loop. Apart from {@link #drain}, used on that loop only. */
final class LoopRequests {
  private static final Duration LEASE_POLL = Duration.ofMillis(50);

  final IoLoop loop;
  final MirrorPath path;

  final WritesInFlight inFlight = new WritesInFlight();
  private final ArrayDeque<Runnable> parked = new ArrayDeque<>();
  private final AtomicLong requests = new AtomicLong();
  private int[] readsByRole = new int[0];
  private boolean polling;

  LoopRequests(IoLoop loop, MirrorPath path) {
    this.loop = loop;
    this.path = path;
  }

  /** The state, if this node may start I/O now. */
  @Nullable PathState usableState() {
    PathState state = path.state();
    return state != null && state.permit.isValid() && !path.isStopped() ? state : null;
  }

  /** Runs the operation again after the next change of state, or soon in any case. */
  void park(Runnable operation) {
    parked.add(operation);
    // No new state announces that the lease is back, or that a client has gone.
    if (!polling) {
      polling = true;
      var _ = path.clock.schedule(loop.eventLoop(), LEASE_POLL, this::poll);
    }
  }

  void resume() {
    for (int left = parked.size(); left > 0; left--) {
      parked.remove().run();
    }
  }

  /** Any thread. */
  CompletableFuture<?> drain(Extent range) {
    return CompletableFuture.completedFuture(range)
        .thenComposeAsync(inFlight::drain, loop::execute);
  }

  int reads(int role) {
    return role < readsByRole.length ? readsByRole[role] : 0;
  }

  void addReads(int role, int change) {
    if (role >= readsByRole.length) {
      readsByRole = Arrays.copyOf(readsByRole, role + 1);
    }
    readsByRole[role] += change;
  }

  void countRequest() {
    requests.lazySet(requests.getPlain() + 1);
  }

  long requestCount() {
    return requests.get();
  }

  private void poll() {
    polling = false;
    resume();
  }
}
