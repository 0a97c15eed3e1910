package dev.craid.array;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.sim.BreakingLoader;
import dev.craid.sim.RemovedCall;
import dev.craid.testing.Slow;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.util.List;
import org.junit.jupiter.api.Test;

/**
 * The checks can fail. Each case loads the engine anew with one safety rule cut out of its byte
 * code, and runs a test that passes on the real engine.
 */
@Slow
class BrokenRulesTest {
  @Test
  void noBitmapFlush() {
    assertCaught(
        PowerCutTest.class,
        "dataWritesAndAFlushFromAnotherLoop",
        "unequal copies|disagree",
        new RemovedCall("raid.bitmap.WriteIntentBitmap", "setDurably", "write"));
  }

  @Test
  void noFence() {
    assertCaught(
        SafetyRulesTest.class,
        "aLostNodesWriteEndsBeforeItsSlotIsTakenOver",
        "lost write",
        new RemovedCall("cluster.fence.Fencer", "fenceAll", "provenByMarks"),
        new RemovedCall("array.engine.Recovery", "run", "excludeStrangers"));
  }

  @Test
  void noSuspension() {
    System.setProperty("craid.chance.millis", "30000");
    try {
      assertCaught(
          SafetyRulesTest.class,
          "aWriteWaitsWhileItsRangeIsBeingCopied",
          "lost write|unequal copies",
          new RemovedCall("raid.mirror.MirrorWrite$WritePiece", "run", "mayWrite"));
    } finally {
      System.clearProperty("craid.chance.millis");
    }
  }

  @Test
  void clearingBeforeMerging() {
    assertCaught(
        PowerCutTest.class,
        "takeover",
        "lost write|unequal copies|disagree",
        new RemovedCall("raid.bitmap.WriteIntentBitmap", "merge", "setDurably"));
  }

  @Test
  void acknowledgingBeforeTheFailureIsBroadcast() {
    assertCaught(
        SafetyRulesTest.class,
        "aPeerNeverReadsACopyThatMissedAnAcknowledgedWrite",
        "lost write",
        new RemovedCall("cluster.metadata.ArrayMetadata", "update", "broadcast"));
  }

  private static void assertCaught(
      Class<?> test, String method, String finding, RemovedCall... cuts) {
    var loader = new BreakingLoader(List.of(cuts));
    assertThatThrownBy(() -> run(loader.loadClass(test.getName()), method))
        .isInstanceOf(InvocationTargetException.class)
        .cause()
        .isInstanceOf(AssertionError.class)
        .hasMessageFindingMatch(finding);
    assertThat(loader.applied).containsExactlyInAnyOrder(cuts);
  }

  private static void run(Class<?> test, String method) throws Exception {
    Object instance = test.getConstructor().newInstance();
    Field rig = test.getDeclaredField("rig");
    rig.setAccessible(true);
    try (var _ = (AutoCloseable) rig.get(instance)) {
      test.getMethod(method).invoke(instance);
    }
  }
}
