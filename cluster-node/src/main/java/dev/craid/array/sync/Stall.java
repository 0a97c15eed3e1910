package dev.craid.array.sync;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.support.task.Worker;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;

/**
 * A sync that cannot go on keeps its place and its lock, says why in the array's note, and tries
 * the same window again: ever more seldom, and at once when the nodes or the members change.
 */
final class Stall {
  private static final Duration FIRST_WAIT = Duration.ofMillis(500);
  private static final Duration LONGEST_WAIT = Duration.ofSeconds(30);

  private final Cluster cluster;
  private final Incarnation incarnation;
  private final ArrayMetadata metadata;
  private final Worker worker;
  private Duration wait = FIRST_WAIT;

  Stall(Cluster cluster, Incarnation incarnation, ArrayMetadata metadata, Worker worker) {
    this.cluster = cluster;
    this.incarnation = incarnation;
    this.metadata = metadata;
    this.worker = worker;
  }

  /** Throws a problem that ends the sync anyway. */
  void requirePassing(IOException problem) throws IOException {
    if (problem instanceof InterruptedIOException || incarnation.endsWith(problem)) {
      throw problem;
    }
  }

  /** Returns when another try is due, or the sync is no longer wanted. The window is open. */
  void await(IOException problem, BooleanSupplier wanted) throws IOException {
    List<?> before = circumstances();
    metadata.updateNote(
        note ->
            note.toBuilder()
                .setStalledIncarnation(cluster.self().incarnation())
                .setStallReason(String.valueOf(problem.getMessage()))
                .build());
    long startNanos = cluster.clock().nanos();
    while (wanted.getAsBoolean()
        && circumstances().equals(before)
        && !cluster.clock().hasPassed(wait, startNanos)) {
      worker.pause(FIRST_WAIT); // A node that only forwards leaves without a change of the view.
    }
    wait = Collections.min(List.of(wait.multipliedBy(2), LONGEST_WAIT));
  }

  void end() throws IOException {
    wait = FIRST_WAIT;
    if (!metadata.live().view().note().getStallReason().isEmpty()) {
      metadata.updateNote(
          note -> note.toBuilder().clearStalledIncarnation().clearStallReason().build());
    }
  }

  private List<?> circumstances() {
    return List.of(
        cluster.peers().stream().map(Peer::incarnation).collect(Collectors.toSet()),
        metadata.roster().members().stream()
            .map(member -> List.of(member.disk(), member.state(), member.badBlocks()))
            .toList());
  }
}
