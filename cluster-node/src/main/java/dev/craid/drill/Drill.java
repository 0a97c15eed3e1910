package dev.craid.drill;

import dev.craid.error.Refusal;
import dev.craid.proto.ArrayHealth;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Runs scenarios one after another on one scratch cluster, and stops at the first problem. */
public final class Drill {
  /** Long enough for every node to have dirty chunks. */
  private static final Duration WARM_UP = Duration.ofSeconds(1);

  /**
   * One seed's outcomes.
   *
   * @param members "file" or "iscsi"
   * @param kept the directory with the logs and members, unless it was removed
   */
  public record Run(
      long seed, String level, String members, List<Outcome> outcomes, @Nullable Path kept) {
    public boolean passed() {
      return outcomes.stream().allMatch(outcome -> outcome.problems().isEmpty());
    }
  }

  private final Rig rig;
  private final long seed;
  private final Monitor monitor;
  private final Judge judge;
  private final Tally tally = new Tally();
  private final Stage stage;
  private final Load load;
  private final List<Outcome> outcomes = new ArrayList<>();
  private List<Outcome.Usage> resources = List.of();

  private Drill(Rig rig, long seed) {
    this.rig = rig;
    this.seed = seed;
    monitor = new Monitor(rig);
    judge = new Judge(Rig.RANGES, new Sectors(seed), monitor, rig.findings);
    stage = new Stage(rig, monitor, tally);
    load = new Load(rig, judge, tally);
  }

  /** With no scenario named, runs each one that the members and the level allow. */
  public static Run run(
      DrillSettings settings,
      List<Scenario> scenarios,
      long seed,
      boolean keep,
      Consumer<String> progress)
      throws IOException, InterruptedException {
    boolean needsIscsi = scenarios.stream().anyMatch(Scenario::needsIscsi);
    if (needsIscsi && settings.members() == DrillSettings.Members.FILE) {
      throw Refusal.invalid("reset-iscsi and restart-target need --members=iscsi");
    }
    if ((needsIscsi || settings.members() == DrillSettings.Members.ISCSI)
        && !Target.isInstalled()) {
      throw Refusal.precondition("iSCSI drills need tgtd and tgtadm; install tgt, or use files");
    }
    Files.createDirectories(settings.parent());
    Path dir =
        Files.createTempDirectory(settings.parent(), "craid-drill-" + seed + "-").toRealPath();
    Run run;
    try (var rig = new Rig(settings, dir, progress)) {
      rig.say("seed %d, in %s".formatted(seed, dir));
      var drill = new Drill(rig, seed);
      drill.runAll(scenarios);
      run =
          new Run(
              seed,
              settings.level().label(),
              rig.isIscsi() ? "iscsi" : "file",
              drill.outcomes,
              dir);
    }
    if (keep || !run.passed()) {
      return run;
    }
    try (Stream<Path> files = Files.walk(dir)) {
      for (Path file : files.sorted(Comparator.reverseOrder()).toList()) {
        Files.delete(file);
      }
    }
    return new Run(seed, run.level(), run.members(), run.outcomes(), null);
  }

  private void runAll(List<Scenario> named) throws InterruptedException {
    String step = "start";
    long beganNanos = System.nanoTime();
    try (monitor;
        load) {
      start();
      List<Scenario> scenarios =
          named.isEmpty()
              ? Stream.of(Scenario.values())
                  .filter(s -> rig.isIscsi() || !s.needsIscsi())
                  .filter(s -> s.suits(rig.settings.level()))
                  .toList()
              : named;
      for (int index = 0; index < scenarios.size(); index++) {
        Scenario scenario = scenarios.get(index);
        step = scenario.label();
        beganNanos = System.nanoTime();
        runOne(scenario);
        if (index == scenarios.size() - 1) {
          stopAndCompare();
        }
        rig.findings.check();
        conclude(step, beganNanos);
      }
    } catch (IOException | RuntimeException e) {
      rig.findings.ended(e);
      conclude(step, beganNanos);
      rig.findings.problems().forEach(problem -> rig.note("FAILED " + problem));
      Evidence.save(rig);
    }
  }

  private void start() throws IOException, InterruptedException {
    rig.build(seed);
    List<Trouble.Span> starting = rig.nodes.stream().map(node -> node.trouble.begin()).toList();
    monitor.start(
        new Monitor.Listener() {
          @Override
          public void fenced(String node, long atNanos) {
            judge.fenced(node, atNanos);
          }

          @Override
          public void outlived(String node, long lastSeenNanos, long atNanos) {
            countAsHit(node, lastSeenNanos, atNanos);
          }
        });
    stage.revive(rig.nodes);
    starting.forEach(Trouble.Span::close);
    stage.awaitIdle();
    stage.limitSyncs(Stage.SYNC_BYTES_PER_SECOND);
    if (rig.settings.level() == DrillSettings.Level.RAID6) {
      stage.writeBack();
    }
    load.start(new SplittableRandom(seed));
  }

  /** An outage can end some sessions and not others. Those nodes are victims, not survivors. */
  private void countAsHit(String name, long lastSeenNanos, long atNanos) {
    DrillNode node = stage.node(name);
    if (rig.outage.since(lastSeenNanos - rig.settings.sessionTimeout().toNanos())
        && !node.trouble.now()) {
      Trouble.Span span = node.trouble.begin();
      Thread.ofVirtual()
          .start(
              () -> {
                try (span) {
                  rig.await(name + " to rejoin", () -> monitor.view(name, atNanos).isPresent());
                } catch (IOException | InterruptedException e) {
                  rig.findings.ended(e);
                }
              });
    }
  }

  private void runOne(Scenario scenario) throws IOException, InterruptedException {
    if (scenario.needsIscsi() && !rig.isIscsi()) {
      throw new IOException(scenario.label() + " needs iSCSI, and tgtd does not run here");
    }
    rig.say(scenario.label());
    load.resume();
    load.awaitAnswers(System.nanoTime());
    rig.pause(WARM_UP);
    // A scenario makes the same choices whether it runs alone or after others.
    var random =
        new Random(new SplittableRandom(seed + 31L * scenario.label().hashCode()).nextLong());
    if (scenario == Scenario.CHAOS) {
      try (var soak = new Soak(rig)) {
        soak.start();
        scenario.run(stage, random);
        load.awaitAnswers(System.nanoTime());
        resources = soak.finish();
      }
    } else {
      scenario.run(stage, random);
      load.awaitAnswers(System.nanoTime());
    }
    load.pause();
    stage.awaitIdle();
    awaitAgreement();
    load.audit();
    Copies.check(rig.members(), judge);
  }

  private void awaitAgreement() throws IOException, InterruptedException {
    long sinceNanos = System.nanoTime();
    rig.await(
        "every node to see all the others and a whole array",
        () ->
            monitor.views(sinceNanos).stream()
                    .map(Monitor.View::array)
                    .filter(array -> array.getHealth() == ArrayHealth.ARRAY_HEALTH_OPTIMAL)
                    .filter(array -> array.getNodesCount() == rig.nodes.size())
                    .count()
                == rig.nodes.size());
  }

  private void stopAndCompare() throws IOException, InterruptedException {
    rig.findings.check();
    monitor.close();
    load.close();
    for (DrillNode node : rig.nodes) {
      if (node.process.stop() != 0) {
        throw new IOException(node.name + " did not stop cleanly");
      }
    }
    Copies.check(rig.members(), judge);
  }

  private void conclude(String step, long beganNanos) {
    outcomes.add(
        new Outcome(
            step,
            Duration.ofNanos(System.nanoTime() - beganNanos),
            tally.takeFaults(),
            judge.writesVerified.sumThenReset(),
            judge.writesLost.sumThenReset(),
            judge.writesInDoubt.sumThenReset(),
            tally.survivorStall.take(),
            tally.outageStall.take(),
            tally.toFence.take(),
            tally.toRedundancy.take(),
            resources,
            rig.findings.problems()));
    resources = List.of();
  }
}
