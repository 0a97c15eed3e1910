package dev.craid.simulator;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.report.Coverage;
import dev.craid.simulator.report.RecoveryPath;
import dev.craid.testing.Slow;
import java.util.Iterator;
import java.util.concurrent.TimeUnit;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** A minute of the simulator. A busy machine takes longer, so the deadline is far off. */
@Slow
@Timeout(value = 10, unit = TimeUnit.MINUTES)
class FixedSeedsTest {
  private static final int SIDE_BY_SIDE = 8;

  @Test
  void nothingIsFound() {
    var coverage = new Coverage();
    Iterator<Plan> plans = LongStream.range(1_000_000, 1_000_008).mapToObj(Plan::of).iterator();
    try (var simulation = new Simulation(SIDE_BY_SIDE)) {
      assertThat(simulation.run(plans, coverage, _ -> false, _ -> {})).isEmpty();
    }
    assertThat(coverage.faults()).isGreaterThan(200);
    assertThat(coverage.sectorsJudged()).isGreaterThan(10_000);
    assertThat(coverage.count(RecoveryPath.FENCE)).isPositive();
  }
}
