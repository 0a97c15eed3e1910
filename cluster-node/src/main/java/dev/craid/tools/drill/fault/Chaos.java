package dev.craid.tools.drill.fault;

import dev.craid.support.time.Clock;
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

  static void run(FaultContext context, Random random) throws IOException, InterruptedException {
    long endNanos = Clock.SYSTEM.nanos() + context.cluster.settings.duration().toNanos();
    context.chaos = true;
    var threads = new ArrayList<Thread>();
    for (List<Scenario> lane : LANES) {
      var own = new Random(random.nextLong());
      threads.add(Thread.ofVirtual().name("chaos").start(() -> run(context, lane, own, endNanos)));
    }
    for (Thread thread : threads) {
      while (!thread.join(Duration.ofMillis(100))) {
        context.cluster.findings.check();
      }
    }
    new DiskFaults(context, random).makeWhole();
    context.chaos = false;
  }

  private static void run(FaultContext context, List<Scenario> lane, Random random, long endNanos) {
    var deck = new ArrayList<Scenario>();
    try {
      do {
        if (deck.isEmpty()) {
          lane.stream()
              .filter(each -> context.cluster.isIscsi() || !each.needsIscsi())
              .filter(each -> each.suits(context.cluster.settings.level()))
              .forEach(deck::add);
          Collections.shuffle(deck, random);
        }
        var own = new Random(random.nextLong());
        context.cluster.pause(Duration.ofMillis(own.nextInt(MAX_PAUSE_MILLIS)));
        if (lane.contains(Scenario.FAIL_MEMBER)) {
          context.memberOutSinceNanos = OptionalLong.of(Clock.SYSTEM.nanos());
          deck.removeLast().run(context, own);
          context.memberOutSinceNanos = OptionalLong.empty();
        } else {
          context.yieldToRebuild();
          deck.removeLast().run(context, own);
        }
      } while (Clock.SYSTEM.nanos() - endNanos < 0);
    } catch (IOException | InterruptedException | RuntimeException e) {
      context.cluster.findings.ended(e);
    }
  }
}
