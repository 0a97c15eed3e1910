package dev.craid.cluster.protocol;

import dev.craid.cluster.protocol.BusWorld.BusScenario;
import dev.craid.cluster.protocol.BusWorld.BusStep;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.Iterator;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;

/** Visits every state of a scenario, depth first. A failure lists the steps that led to it. */
final class BusSearch {
  private static final class Frame {
    final BusWorld world;
    final String key;
    final Iterator<BusStep> untried;
    BusStep taken;

    Frame(BusWorld world, String key, List<BusStep> steps) {
      this.world = world;
      this.key = key;
      untried = steps.iterator();
    }
  }

  private final Set<String> seen = new HashSet<>();
  private final Set<String> onPath = new HashSet<>();
  private final Deque<Frame> path = new ArrayDeque<>();

  private BusSearch() {}

  /** Returns the number of states. */
  static int explore(BusScenario scenario) {
    var search = new BusSearch();
    try {
      search.run(new BusWorld(scenario));
    } catch (AssertionError e) {
      throw new AssertionError(e.getMessage() + ", after:\n" + search.trace(), e);
    }
    return search.seen.size();
  }

  private void run(BusWorld start) {
    visit(start);
    while (!path.isEmpty()) {
      Frame frame = path.getLast();
      if (frame.untried.hasNext()) {
        frame.taken = frame.untried.next();
        visit(frame.world.after(frame.taken));
      } else {
        onPath.remove(path.removeLast().key);
      }
    }
  }

  private void visit(BusWorld world) {
    String key = world.key();
    if (!seen.add(key)) {
      // Receivers may go round in a circle while a dead sender's request is still queued.
      if (onPath.contains(key) && !world.awaitsRelease()) {
        throw new AssertionError("livelock");
      }
      return;
    }
    List<BusStep> steps = world.steps();
    if (!canProgress(steps) && !world.isFinished()) {
      throw new AssertionError("deadlock");
    }
    onPath.add(key);
    path.addLast(new Frame(world, key, steps));
  }

  private static boolean canProgress(List<BusStep> steps) {
    for (BusStep step : steps) {
      if (!step.kind().isFault()) {
        return true;
      }
    }
    return false;
  }

  private String trace() {
    return path.stream()
        .map(frame -> "  " + frame.world.describe(frame.taken))
        .collect(Collectors.joining("\n"));
  }
}
