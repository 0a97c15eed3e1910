package dev.craid.simulator;

import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.report.Coverage;
import dev.craid.simulator.report.Timeline;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;

/** Runs a failed plan again, and leaves out the faults that its failure does not need. */
final class Shrinker {
  private static final int MAX_STEPS = 12;

  private final Simulation simulation;
  private final String kind;

  Shrinker(Simulation simulation, Timeline.Finding finding) {
    this.simulation = simulation;
    kind = finding.kind();
  }

  /** In how many of so many runs the plan fails alike. */
  long repeats(Plan plan, int runs) {
    return simulation
        .run(Collections.nCopies(runs, plan).iterator(), new Coverage(), _ -> false, _ -> {})
        .stream()
        .filter(this::isAlike)
        .count();
  }

  /** The threads decide part of each run, so each smaller plan gets several. */
  Simulation.Failure shrink(Simulation.Failure first) {
    Simulation.Failure best = first;
    for (int step = 0; step < MAX_STEPS; step++) {
      List<Plan> smaller = smaller(best.plan());
      var attempts = new ArrayList<Plan>();
      while (!smaller.isEmpty() && attempts.size() < 3 * simulation.sideBySide()) {
        attempts.addAll(smaller);
      }
      Optional<Simulation.Failure> found =
          simulation
              .run(
                  attempts.iterator(),
                  new Coverage(),
                  some -> some.stream().anyMatch(this::isAlike),
                  _ -> {})
              .stream()
              .filter(this::isAlike)
              .min(Comparator.comparingInt(failure -> failure.plan().faults().size()));
      if (found.isEmpty()) {
        break;
      }
      best = found.get();
    }
    return best;
  }

  /** Each round alone and each round left out, or in a single round each fault left out. */
  private static List<Plan> smaller(Plan plan) {
    var plans = new ArrayList<Plan>();
    if (plan.rounds().size() > 1) {
      plan.rounds().forEach(round -> plans.add(plan.keeping(round::contains)));
      plan.rounds().forEach(round -> plans.add(plan.keeping(fault -> !round.contains(fault))));
    } else if (plan.faults().size() > 1) {
      plan.faults().forEach(left -> plans.add(plan.keeping(fault -> !fault.equals(left))));
    }
    return plans;
  }

  private boolean isAlike(Simulation.Failure failure) {
    return failure.finding().kind().equals(kind);
  }
}
