package dev.craid.array;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Trace;
import dev.craid.support.task.Job;
import java.io.IOException;
import java.util.Map;

/** Cuts the power at every write of a flow. Then it assembles, recovers and verifies. */
final class PowerCuts {
  private static final int SEEDS = Boolean.getBoolean("craid.long") ? 20 : 1;

  private PowerCuts() {}

  static void during(SimCluster rig, Job flow) throws IOException {
    Trace trace = rig.rack.record(rig.ledger);
    flow.run();
    rig.rack.stopRecording();
    assertThat(trace.cuts()).as("the flow writes").isGreaterThan(2);
    for (int seed = 1; seed <= SEEDS; seed++) {
      for (int index = 0; index < trace.cuts(); index++) {
        Trace.Cut cut = trace.cut(index, seed);
        try {
          recover(cut);
        } catch (AssertionError | IOException e) {
          throw new AssertionError(cut.when() + ": " + e.getMessage(), e);
        }
      }
    }
  }

  private static void recover(Trace.Cut cut) throws IOException {
    try (var rig = new SimCluster(cut)) {
      SimNode node = rig.start("n9");
      node.awaitIdle();
      // A bit that was cleared too early shows only when a stale member comes back by bitmap.
      for (Map.Entry<String, String> member : node.members().entrySet()) {
        if (member.getValue().equals("FAULTY")) {
          node.admin(array -> array.members().reAdd(member.getKey()));
        }
      }
      rig.verify();
    }
  }
}
