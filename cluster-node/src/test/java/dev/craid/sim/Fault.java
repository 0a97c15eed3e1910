package dev.craid.sim;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;

/** A rule that fails or holds the requests that match it, until it is lifted. */
public final class Fault {
  final Predicate<DiskOp> matches;
  final IOException error;
  final List<Runnable> held = new ArrayList<>();
  final AtomicInteger hits = new AtomicInteger();
  boolean leavesWritesInDoubt;
  private final SimDisks rack;

  Fault(SimDisks rack, Predicate<DiskOp> matches, IOException error) {
    this.rack = rack;
    this.matches = matches;
    this.error = error;
  }

  public int hits() {
    return hits.get();
  }

  public void awaitHits(int count) {
    SimCluster.until("the fault is hit " + count + " times", () -> hits() >= count);
  }

  /** The requests that were held now go to the disk. */
  public void lift() {
    rack.lift(this);
  }
}
