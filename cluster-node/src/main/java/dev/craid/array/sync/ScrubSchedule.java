package dev.craid.array.sync;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SyncAction;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;

/**
 * Starts a check when the last one is older than the array's interval. Every node looks, and the
 * first to get the token finds it due, so it runs once for the whole cluster.
 */
public final class ScrubSchedule {
  /** The wall clock can jump, and a degraded array can heal. */
  private static final Duration LONGEST_PAUSE = Duration.ofMinutes(1);

  private final Cluster cluster;
  private final ArrayMetadata metadata;
  private final Worker worker;

  public ScrubSchedule(Cluster cluster, ArrayMetadata metadata, Incarnation incarnation) {
    this.cluster = cluster;
    this.metadata = metadata;
    worker = incarnation.worker("the scrub of " + metadata.roster().name(), this::startIfDue);
  }

  /** The note with a new check or repair, from which the next interval counts. */
  public static ArrayNote starting(ArrayNote note, SyncAction action, Clock clock) {
    return note.toBuilder()
        .setScrubFromUnixSeconds(clock.now().getEpochSecond())
        .setScrub(
            Scrub.newBuilder()
                .setId(note.getScrub().getId() + 1)
                .setAction(action)
                .setState(ScrubState.SCRUB_STATE_RUNNING))
        .build();
  }

  public void start() {
    metadata
        .live()
        .watch(
            (before, after) -> {
              if (!before.note().equals(after.note()) || before.isIdle() != after.isIdle()) {
                worker.wake();
              }
            });
    worker.start();
  }

  public void stop() {
    worker.stop();
  }

  private void startIfDue() throws IOException {
    if (isDue()) {
      try (var _ = cluster.token()) {
        if (isDue()) {
          metadata.updateNote(
              note -> starting(note, SyncAction.SYNC_ACTION_CHECK, cluster.clock()));
        }
      }
    }
    ArrayNote note = metadata.live().view().note();
    if (note.getScrubIntervalSeconds() > 0) {
      Duration left = timeLeft(note);
      worker.pause(left.isPositive() && left.compareTo(LONGEST_PAUSE) < 0 ? left : LONGEST_PAUSE);
    }
  }

  private boolean isDue() {
    ArrayView view = metadata.live().view();
    return view.note().getScrubIntervalSeconds() > 0
        && !timeLeft(view.note()).isPositive()
        && view.isIdle()
        && !view.note().getFrozen()
        && !view.roster().isDegraded();
  }

  private Duration timeLeft(ArrayNote note) {
    return Duration.between(
        cluster.clock().now(),
        Instant.ofEpochSecond(note.getScrubFromUnixSeconds() + note.getScrubIntervalSeconds()));
  }
}
