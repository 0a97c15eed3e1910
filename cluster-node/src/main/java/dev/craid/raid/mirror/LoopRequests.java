package dev.craid.raid.mirror;

import dev.craid.disk.IoLoop;
import dev.craid.raid.path.PathState;
import dev.craid.support.task.Chain;
import dev.craid.support.volume.Extent;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** The requests of one array on one loop. Apart from {@link #drain}, used on that loop only. */
final class LoopRequests {
  private static final Duration LEASE_POLL = Duration.ofMillis(50);

  /** A write that is on the disks. */
  static final class Issued extends Chain.Link<Issued> {
    private final long offsetBytes;
    private final long lengthBytes;
    private @Nullable List<Runnable> drains;

    Issued(long offsetBytes, long lengthBytes) {
      this.offsetBytes = offsetBytes;
      this.lengthBytes = lengthBytes;
    }
  }

  final IoLoop loop;
  final MirrorPath path;

  private final Chain<Issued> issued = new Chain<>();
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
    return state != null && state.lease.isValid() && !path.isStopped() ? state : null;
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

  void enter(Issued write) {
    issued.add(write);
  }

  void leave(Issued write) {
    issued.remove(write);
    List<Runnable> drains = write.drains;
    if (drains != null) {
      write.drains = null;
      drains.forEach(Runnable::run);
    }
  }

  /** Any thread. */
  CompletableFuture<?> drain(Extent range) {
    var drained = new CompletableFuture<Boolean>();
    var left = new AtomicInteger(1);
    Runnable countDown =
        () -> {
          if (left.decrementAndGet() == 0) {
            drained.complete(true);
          }
        };
    loop.execute(
        () -> {
          for (Issued write = issued.first(); write != null; write = write.next()) {
            if (range.overlaps(write.offsetBytes, write.lengthBytes)) {
              left.incrementAndGet();
              if (write.drains == null) {
                write.drains = new ArrayList<>();
              }
              write.drains.add(countDown);
            }
          }
          countDown.run();
        });
    return drained;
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
