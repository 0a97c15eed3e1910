package dev.craid.array.engine;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;

/** Sweeps this node's slot once in each period of the bitmap's delay. */
public final class BitmapDaemon {
  private final ArrayMetadata metadata;
  private final Clock clock;
  private final Worker worker;
  private final Runnable afterSweep;
  private long sweptNanos;

  BitmapDaemon(ArrayMetadata metadata, Incarnation incarnation, Runnable afterSweep) {
    this.afterSweep = afterSweep;
    this.metadata = metadata;
    clock = incarnation.clock();
    sweptNanos = clock.nanos();
    worker = incarnation.worker("the bitmap of " + metadata.roster().name(), this::sweepWhenDue);
  }

  public static int delaySeconds(ArrayView view) {
    int set = view.note().getBitmapDelaySeconds();
    return set > 0 ? set : Math.max(1, view.bitmap().geometry().delaySeconds());
  }

  void start() {
    metadata
        .live()
        .watch(
            (before, after) -> {
              if (delaySeconds(before) != delaySeconds(after)) {
                worker.wake();
              }
            });
    worker.start();
  }

  void stop() {
    worker.stop();
  }

  private void sweepWhenDue() throws IOException {
    ArrayView view = metadata.live().view();
    int delaySeconds = delaySeconds(view);
    // Kept in the header too, where it outlasts ZooKeeper and where Linux reads it.
    metadata.faults().retryingJob(() -> view.bitmap().setDelaySeconds(delaySeconds));
    Duration left = Duration.ofSeconds(delaySeconds).minus(clock.since(sweptNanos));
    if (left.isPositive()) {
      worker.pause(left);
      return;
    }
    metadata.sweep(false);
    afterSweep.run(); // A failed flush leaves chunks to resync.
    sweptNanos = clock.nanos();
    metadata.retrySpares();
    worker.wake();
  }
}
