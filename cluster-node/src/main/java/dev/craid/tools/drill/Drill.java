package dev.craid.tools.drill;

import dev.craid.proto.ArrayHealth;
import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.cluster.DrillSettings;
import dev.craid.tools.drill.cluster.FaultPeriods;
import dev.craid.tools.drill.cluster.TgtServer;
import dev.craid.tools.drill.fault.FaultContext;
import dev.craid.tools.drill.fault.Scenario;
import dev.craid.tools.drill.judge.Judge;
import dev.craid.tools.drill.judge.Sectors;
import dev.craid.tools.drill.observe.ClientLoad;
import dev.craid.tools.drill.observe.CopyCheck;
import dev.craid.tools.drill.observe.Evidence;
import dev.craid.tools.drill.observe.ResourceSampler;
import dev.craid.tools.drill.observe.ScenarioResult;
import dev.craid.tools.drill.observe.StatusMonitor;
import dev.craid.tools.drill.observe.Tally;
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
      long seed, String level, String members, List<ScenarioResult> outcomes, @Nullable Path kept) {
    public boolean passed() {
      return outcomes.stream().allMatch(outcome -> outcome.problems().isEmpty());
    }
  }

  private final DrillCluster cluster;
  private final long seed;
  private final StatusMonitor monitor;
  private final Judge judge;
  private final Tally tally = new Tally();
  private final FaultContext context;
  private final ClientLoad load;
  private final List<ScenarioResult> outcomes = new ArrayList<>();
  private List<ScenarioResult.Usage> resources = List.of();

  private Drill(DrillCluster cluster, long seed) {
    this.cluster = cluster;
    this.seed = seed;
    monitor = new StatusMonitor(cluster);
    judge = new Judge(DrillCluster.RANGES, new Sectors(seed), monitor, cluster.findings);
    context = new FaultContext(cluster, monitor, tally);
    load = new ClientLoad(cluster, judge, tally);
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
      throw Refusal.invalid(
          scenarios.stream()
                  .filter(Scenario::needsIscsi)
                  .map(Scenario::label)
                  .findFirst()
                  .orElseThrow()
              + " needs --members=iscsi");
    }
    if ((needsIscsi || settings.members() == DrillSettings.Members.ISCSI)
        && !TgtServer.isInstalled()) {
      throw Refusal.precondition("iSCSI drills need tgtd and tgtadm; install tgt, or use files");
    }
    Files.createDirectories(settings.parent());
    Path dir =
        Files.createTempDirectory(settings.parent(), "craid-drill-" + seed + "-").toRealPath();
    Run run;
    try (var cluster = new DrillCluster(settings, dir, progress)) {
      cluster.say("seed %d, in %s".formatted(seed, dir));
      var drill = new Drill(cluster, seed);
      drill.runAll(scenarios);
      run =
          new Run(
              seed,
              settings.level().label(),
              cluster.isIscsi() ? "iscsi" : "file",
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
    long beganNanos = Clock.SYSTEM.nanos();
    try (monitor;
        load) {
      start();
      List<Scenario> scenarios =
          named.isEmpty()
              ? Stream.of(Scenario.values())
                  .filter(s -> cluster.isIscsi() || !s.needsIscsi())
                  .filter(s -> s.suits(cluster.settings.level()))
                  .toList()
              : named;
      for (int index = 0; index < scenarios.size(); index++) {
        Scenario scenario = scenarios.get(index);
        step = scenario.label();
        beganNanos = Clock.SYSTEM.nanos();
        runOne(scenario);
        if (index == scenarios.size() - 1) {
          stopAndCompare();
        }
        cluster.findings.check();
        conclude(step, beganNanos);
      }
    } catch (IOException | RuntimeException e) {
      cluster.findings.ended(e);
      conclude(step, beganNanos);
      cluster.findings.problems().forEach(problem -> cluster.note("FAILED " + problem));
      Evidence.save(cluster);
    }
  }

  private void start() throws IOException, InterruptedException {
    cluster.build(seed);
    List<FaultPeriods.FaultPeriod> starting =
        cluster.nodes.stream().map(node -> node.trouble.begin()).toList();
    monitor.start(
        new StatusMonitor.StatusListener() {
          @Override
          public void fenced(String node, long atNanos) {
            judge.fenced(node, atNanos);
          }

          @Override
          public void outlived(String node, long lastSeenNanos, long atNanos) {
            countAsHit(node, lastSeenNanos, atNanos);
          }
        });
    context.revive(cluster.nodes);
    starting.forEach(FaultPeriods.FaultPeriod::close);
    context.awaitIdle();
    context.limitSyncs(FaultContext.SYNC_BYTES_PER_SECOND);
    if (cluster.settings.level() == DrillSettings.Level.RAID6) {
      context.writeBack();
    }
    load.start(new SplittableRandom(seed));
  }

  /** An outage can end some sessions and not others. Those nodes are victims, not survivors. */
  private void countAsHit(String name, long lastSeenNanos, long atNanos) {
    DrillNode node = context.node(name);
    if (cluster.outage.since(lastSeenNanos - cluster.settings.sessionTimeout().toNanos())
        && !node.trouble.now()) {
      FaultPeriods.FaultPeriod span = node.trouble.begin();
      Thread.ofVirtual()
          .start(
              () -> {
                try (span) {
                  cluster.await(name + " to rejoin", () -> monitor.view(name, atNanos).isPresent());
                } catch (IOException | InterruptedException e) {
                  cluster.findings.ended(e);
                }
              });
    }
  }

  private void runOne(Scenario scenario) throws IOException, InterruptedException {
    if (scenario.needsIscsi() && !cluster.isIscsi()) {
      throw new IOException(scenario.label() + " needs iSCSI, and tgtd does not run here");
    }
    cluster.say(scenario.label());
    load.resume();
    load.awaitAnswers(Clock.SYSTEM.nanos());
    cluster.pause(WARM_UP);
    // A scenario makes the same choices whether it runs alone or after others.
    var random =
        new Random(new SplittableRandom(seed + 31L * scenario.label().hashCode()).nextLong());
    if (scenario == Scenario.CHAOS) {
      try (var soak = new ResourceSampler(cluster)) {
        soak.start();
        scenario.run(context, random);
        load.awaitAnswers(Clock.SYSTEM.nanos());
        resources = soak.finish();
      }
    } else {
      scenario.run(context, random);
      load.awaitAnswers(Clock.SYSTEM.nanos());
    }
    load.pause();
    context.awaitIdle();
    awaitAgreement();
    load.audit();
    CopyCheck.check(cluster.members(), judge);
  }

  private void awaitAgreement() throws IOException, InterruptedException {
    long sinceNanos = Clock.SYSTEM.nanos();
    cluster.await(
        "every node to see all the others and a whole array",
        () ->
            monitor.views(sinceNanos).stream()
                    .map(StatusMonitor.NodeView::array)
                    .filter(array -> array.getHealth() == ArrayHealth.ARRAY_HEALTH_OPTIMAL)
                    .filter(array -> array.getNodesCount() == cluster.nodes.size())
                    .count()
                == cluster.nodes.size());
  }

  private void stopAndCompare() throws IOException, InterruptedException {
    cluster.findings.check();
    monitor.close();
    load.close();
    for (DrillNode node : cluster.nodes) {
      if (node.process.stop() != 0) {
        throw new IOException(node.name + " did not stop cleanly");
      }
    }
    CopyCheck.check(cluster.members(), judge);
  }

  private void conclude(String step, long beganNanos) {
    outcomes.add(
        new ScenarioResult(
            step,
            Duration.ofNanos(Clock.SYSTEM.nanos() - beganNanos),
            tally.takeFaults(),
            judge.writesVerified.sumThenReset(),
            judge.writesLost.sumThenReset(),
            judge.writesInDoubt.sumThenReset(),
            tally.survivorStall.take(),
            tally.outageStall.take(),
            tally.toFence.take(),
            tally.toRedundancy.take(),
            resources,
            cluster.findings.problems()));
    resources = List.of();
  }
}
