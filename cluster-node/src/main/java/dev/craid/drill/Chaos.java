package dev.craid.drill;

import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.OptionalLong;
import java.util.Random;

/**
 * Runs three lanes of faults at once. Each lane goes through its scenarios in a seeded order, and
 * no scenario is in two lanes. The seed fixes the choices; the timing is the machine's.
 */
final class Chaos {
  private static final int MAX_PAUSE_MILLIS = 2000;

  private static final List<List<Scenario>> LANES =
      List.of(
          List.of(
              Scenario.KILL_RESYNCER,
              Scenario.FREEZE_OWNER,
              Scenario.FREEZE_NODE,
              Scenario.KILL_ALL,
              Scenario.ROLLING_RESTART),
          List.of(
              Scenario.KILL_NODE,
              Scenario.KILL_OWNER,
              Scenario.KILL_TOKEN_HOLDER,
              Scenario.CUT_ZOOKEEPER,
              Scenario.RESTART_ZOOKEEPER),
          // One lane for all that touch members, so that two copies are never out together.
          List.of(
              Scenario.FAIL_MEMBER,
              Scenario.REPLACE_MEMBER,
              Scenario.RESET_ISCSI,
              Scenario.RESTART_TARGET));

  private Chaos() {}

  static void run(Stage stage, Random random) throws IOException, InterruptedException {
    long endNanos = System.nanoTime() + stage.rig.settings.duration().toNanos();
    stage.chaos = true;
    var threads = new ArrayList<Thread>();
    for (List<Scenario> lane : LANES) {
      var own = new Random(random.nextLong());
      threads.add(Thread.ofVirtual().name("chaos").start(() -> run(stage, lane, own, endNanos)));
    }
    for (Thread thread : threads) {
      while (!thread.join(Duration.ofMillis(100))) {
        stage.rig.findings.check();
      }
    }
    new DiskFaults(stage, random).makeWhole();
    stage.chaos = false;
  }

  private static void run(Stage stage, List<Scenario> lane, Random random, long endNanos) {
    var deck = new ArrayList<Scenario>();
    try {
      do {
        if (deck.isEmpty()) {
          lane.stream()
              .filter(each -> stage.rig.isIscsi() || !each.needsIscsi())
              .filter(each -> each.suits(stage.rig.settings.level()))
              .forEach(deck::add);
          Collections.shuffle(deck, random);
        }
        var own = new Random(random.nextLong());
        stage.rig.pause(Duration.ofMillis(own.nextInt(MAX_PAUSE_MILLIS)));
        if (lane.contains(Scenario.FAIL_MEMBER)) {
          stage.memberOutSinceNanos = OptionalLong.of(System.nanoTime());
          deck.removeLast().run(stage, own);
          stage.memberOutSinceNanos = OptionalLong.empty();
        } else {
          stage.yieldToRebuild();
          deck.removeLast().run(stage, own);
        }
      } while (System.nanoTime() - endNanos < 0);
    } catch (IOException | InterruptedException | RuntimeException e) {
      stage.rig.findings.ended(e);
    }
  }
}
