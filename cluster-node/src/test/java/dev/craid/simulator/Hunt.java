package dev.craid.simulator;

import dev.craid.simulator.report.Coverage;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/** A search that a test can start in another class loader, where the engine has been changed. */
public final class Hunt {
  private Hunt() {}

  /** The count of faults up to the first finding, its kind and its text; or nothing. */
  public static List<String> firstFinding(long seed, long faults, int sideBySide) {
    var coverage = new Coverage();
    var found = new CopyOnWriteArrayList<String>();
    try (var simulation = new Simulation(sideBySide)) {
      var _ =
          simulation.run(
              Simulation.plans(seed),
              coverage,
              failures -> !failures.isEmpty() || coverage.faults() >= faults,
              failure ->
                  found.addAll(
                      List.of(
                          String.valueOf(coverage.faults()),
                          failure.finding().kind(),
                          failure.toString())));
    }
    return found.stream().limit(3).toList();
  }
}
