package dev.craid.simulator;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.sim.BreakingLoader;
import dev.craid.sim.RemovedCall;
import dev.craid.testing.LongRun;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import picocli.CommandLine;

/**
 * The simulator can find faults. Each case cuts one rule out of the engine's byte code, and gives
 * the simulator no hint: the seed is the same for all.
 */
@LongRun
@Timeout(value = 15, unit = TimeUnit.MINUTES)
class CutOutRulesTest {
  private static final long FAULTS = 2000;
  private static final String WRONG = "lost write|wrong data|unequal copies|reads disagree";

  @Test
  void rule1DataIsWrittenBeforeItsBit() {
    assertFound(WRONG, new RemovedCall("raid.bitmap.WriteIntentBitmap", "setDurably", "write"));
  }

  @Test
  void rule2PeersAreNotToldOfAFailedMember() {
    assertFound(
        WRONG + "|no recovery",
        new RemovedCall("cluster.metadata.ArrayMetadata", "update", "broadcast"));
  }

  @Test
  void rule3ALostNodeIsNotFenced() {
    assertFound(
        WRONG,
        new RemovedCall("cluster.fence.Fencer", "fenceAll", "provenByMarks"),
        new RemovedCall("array.engine.Recovery", "run", "excludeStrangers"),
        new RemovedCall("array.join.Joiner", "requireUsable", "requireNone"));
  }

  @Test
  void rule4ATakeoverDropsTheBits() {
    assertFound(WRONG, new RemovedCall("array.engine.Recovery", "takeOver", "merge"));
  }

  @Test
  void rule5WritesGoIntoASuspendedRange() {
    assertFound(WRONG, new RemovedCall("raid.mirror.MirrorWrite$WritePiece", "run", "mayWrite"));
  }

  @Test
  void rule6SurvivorsDoNotFinishAnUpdate() {
    assertFound(WRONG + "|no recovery", new RemovedCall("array.engine.Recovery", "run", "update"));
  }

  @Test
  void rule7AMemberIsInSyncWithoutACopy() {
    assertFound(WRONG, new RemovedCall("array.sync.RebuildPass", "process", "copyTo"));
  }

  @Test
  void rule8AReturningNodeIssuesItsOldWrites() {
    assertFound(WRONG, new RemovedCall("array.ArrayRunner", "live", "othersWentOn", false));
  }

  @Test
  void rule9ABlockThatHasASourceIsGivenUp() {
    assertFound(
        WRONG + "|needless error",
        new RemovedCall("raid.parity.row.RowReading", "complete", "count", false));
  }

  @Test
  void rule10ParityIsTrustedEverywhere() {
    assertFound(
        WRONG,
        new RemovedCall("raid.parity.row.ParityTrust", "complete", "fits"),
        new RemovedCall("raid.parity.WriteHole", "isOpen", "lacksSource", false));
  }

  @Test
  void fixOfAnErrorWhileTheWriteCanStillLand() {
    assertFound(
        WRONG,
        new RemovedCall("cluster.metadata.MemberFaults", "lastWordOn", "hasWritesOut", false),
        new RemovedCall("raid.member.MemberWatch$Silence", "follow", "runsOn"));
  }

  @Test
  void fixOfAForwardedWriteThatOutlivesItsFence() {
    assertFound(
        WRONG,
        new RemovedCall("array.session.ArraySession", "shutOut", "shutOut"),
        new RemovedCall("array.engine.ActiveArray", "enterCluster", "prune"));
  }

  @Test
  void aFindingIsRepeatedAndShrunk(@TempDir Path logs) throws Exception {
    var loader =
        new BreakingLoader(List.of(new RemovedCall("array.sync.RebuildPass", "process", "copyTo")));
    var text = new StringWriter();
    int status =
        new CommandLine(loader.loadClass(Simulate.class.getName()).getConstructor().newInstance())
            .setOut(new PrintWriter(text))
            .execute("--seed=1", "--faults=2000", "--clusters=5", "--logs=" + logs);
    System.out.println(text);
    assertThat(status).isEqualTo(1);
    assertThat(text.toString())
        .containsPattern("--replay 1\\d{6} --only \\d+(,\\d+){0,8}\n")
        .containsPattern("These faults failed again in [1-5] of 5 runs");
  }

  private static void assertFound(String kinds, RemovedCall... cuts) {
    var loader = new BreakingLoader(List.of(cuts));
    List<?> found;
    try {
      found =
          (List<?>)
              loader
                  .loadClass(Hunt.class.getName())
                  .getMethod("firstFinding", long.class, long.class, int.class)
                  .invoke(null, 1, FAULTS, 20);
    } catch (ReflectiveOperationException e) {
      throw new LinkageError("the simulator did not run", e);
    }
    assertThat(loader.applied).containsExactlyInAnyOrder(cuts);
    assertThat(found).as("a finding within %d faults", FAULTS).isNotEmpty();
    System.out.printf("%s: %s after %s faults%n", cuts[0], found.get(1), found.get(0));
    assertThat((String) found.get(1)).as("%s", found.get(2)).matches(kinds);
  }
}
