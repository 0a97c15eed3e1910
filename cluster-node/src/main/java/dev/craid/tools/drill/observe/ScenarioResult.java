package dev.craid.tools.drill.observe;

import dev.craid.tools.drill.judge.Problem;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * How one scenario went. A time is the longest of its kind, or null if there was none.
 *
 * @param writesInDoubt writes that a fault left without an answer
 * @param survivorStall a request on a node that no fault had hit
 * @param outageStall a wait while ZooKeeper or every node was down
 */
public record ScenarioResult(
    String scenario,
    Duration took,
    Map<String, Integer> faults,
    long writesVerified,
    long writesLost,
    long writesInDoubt,
    @Nullable Duration survivorStall,
    @Nullable Duration outageStall,
    @Nullable Duration toFence,
    @Nullable Duration toRedundancy,
    List<Usage> resources,
    List<Problem> problems) {

  /** One resource of one process, over the samples of a run. */
  public record Usage(String process, String measure, long first, long last, long peak) {}

  public int faultCount() {
    return faults.values().stream().mapToInt(Integer::intValue).sum();
  }
}
