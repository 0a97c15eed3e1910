package dev.craid.simulator.plan;

/**
 * One fault of a plan. Its own seed picks its details, so it is the same fault whichever others are
 * left out.
 *
 * @param round the faults of one round overlap, and the cluster comes to rest between two rounds
 */
public record PlannedFault(int number, int round, FaultKind kind, Moment moment, long seed) {
  @Override
  public String toString() {
    return "#%d %s%s"
        .formatted(number, kind.label(), moment == Moment.ANY ? "" : " at " + moment.label());
  }
}
