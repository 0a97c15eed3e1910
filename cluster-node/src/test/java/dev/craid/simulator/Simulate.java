package dev.craid.simulator;

import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.report.Coverage;
import dev.craid.simulator.report.Timeline;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ThreadLocalRandom;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** The command behind {@code bin/simulate}. */
@Command(
    name = "bin/simulate",
    sortOptions = false,
    description = "Runs clusters under seeded faults. Ends with 0 if nothing is found.")
public final class Simulate implements Callable<Integer> {
  private static final Duration PROGRESS = Duration.ofSeconds(30);

  @Option(
      names = "--seed",
      paramLabel = "S",
      description = "Picks the clusters and their faults (default: random).")
  private long seed = ThreadLocalRandom.current().nextInt(1, 1_000_000);

  @Option(
      names = "--faults",
      paramLabel = "N",
      description = "Stops after this many faults (default: 1000).")
  private long faults = 1000;

  @Option(
      names = "--clusters",
      paramLabel = "N",
      description = "The most that run side by side (default: 10 for each core).")
  private int clusters = 10 * Runtime.getRuntime().availableProcessors();

  @Option(names = "--keep-going", description = "Goes on after a finding, and does not shrink it.")
  private boolean keepGoing;

  @Option(
      names = "--replay",
      paramLabel = "CLUSTER",
      description = "Runs copies of this one cluster.")
  private Long replay;

  @Option(
      names = "--only",
      split = ",",
      paramLabel = "FAULT",
      description = "Replays only these faults.")
  private Set<Integer> only;

  @Option(
      names = "--logs",
      paramLabel = "DIR",
      description = "Where whole timelines go (default: target/simulator).")
  private Path logs = Path.of("target", "simulator");

  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      description = "Shows this help.")
  boolean help;

  @CommandLine.Spec private CommandLine.Model.CommandSpec spec;

  private final Coverage coverage = new Coverage();
  private final long startNanos = System.nanoTime();
  private long toldNanos = startNanos;

  public static void main(String[] arguments) {
    // One thread reads a server's requests, since handing them over costs more than they do.
    System.setProperty("zookeeper.nio.numWorkerThreads", "0");
    // With one carrier for each core, the control threads would queue behind hundreds of others.
    System.setProperty(
        "jdk.virtualThreadScheduler.parallelism",
        String.valueOf(3 * Runtime.getRuntime().availableProcessors()));
    System.exit(new CommandLine(new Simulate()).execute(arguments));
  }

  @Override
  public Integer call() {
    if (faults < 1 || clusters < 1 || (only != null && replay == null)) {
      throw new CommandLine.ParameterException(
          spec.commandLine(),
          "--faults and --clusters must be positive, and --only needs --replay");
    }
    try (var simulation = new Simulation(clusters)) {
      // A run that is interrupted leaves the timelines of its clusters.
      Runtime.getRuntime()
          .addShutdownHook(
              new Thread(
                  () ->
                      simulation
                          .running()
                          .forEach((timeline, plan) -> save(plan, timeline, "-unfinished"))));
      List<Simulation.Failure> failures = replay == null ? search(simulation) : replay(simulation);
      simulation.strayError().ifPresent(error -> say("Outside any cluster: " + error.text()));
      return failures.isEmpty() && simulation.strayError().isEmpty() ? 0 : 1;
    }
  }

  private List<Simulation.Failure> search(Simulation simulation) {
    say("Seed %d, %d clusters side by side.".formatted(seed, clusters));
    List<Simulation.Failure> failures =
        simulation.run(Simulation.plans(seed), coverage, this::isEnough, this::report);
    say(coverage.table());
    say(progress(failures));
    if (!failures.isEmpty() && !keepGoing) {
      Simulation.Failure first = failures.getFirst();
      var shrinker = new Shrinker(simulation, first.finding());
      say(
          "Cluster %d failed again in %d of %d runs. Shrinking its faults."
              .formatted(first.plan().seed(), shrinker.repeats(first.plan(), clusters), clusters));
      Simulation.Failure shrunk = shrinker.shrink(first);
      report(shrunk);
      say(
          "These faults failed again in %d of %d runs: %s"
              .formatted(
                  shrinker.repeats(shrunk.plan(), clusters), clusters, shrunk.plan().faults()));
    }
    return failures;
  }

  private List<Simulation.Failure> replay(Simulation simulation) {
    Plan plan = Plan.of(replay).keeping(fault -> only == null || only.contains(fault.number()));
    List<Simulation.Failure> failures =
        simulation.run(
            Collections.nCopies(clusters, plan).iterator(), coverage, _ -> false, _ -> {});
    failures.stream().findFirst().ifPresent(this::report);
    say("Cluster %d failed in %d of %d runs.".formatted(replay, failures.size(), clusters));
    return failures;
  }

  private synchronized boolean isEnough(List<Simulation.Failure> failures) {
    if (System.nanoTime() - toldNanos > PROGRESS.toNanos()) {
      toldNanos = System.nanoTime();
      say(progress(failures));
    }
    return coverage.faults() >= faults || (!keepGoing && !failures.isEmpty());
  }

  private String progress(List<Simulation.Failure> failures) {
    double seconds = (System.nanoTime() - startNanos) / 1e9;
    return "%d faults in %.0f s (%.0f an hour), %d sectors judged, %d findings."
        .formatted(
            coverage.faults(),
            seconds,
            coverage.faults() * 3600 / seconds,
            coverage.sectorsJudged(),
            failures.size());
  }

  private synchronized void report(Simulation.Failure failure) {
    Plan plan = failure.plan();
    Path file = save(plan, failure.timeline(), plan.faults().size() < Plan.FAULTS ? "-shrunk" : "");
    say(failure + "\nThe whole timeline is in " + file + "\n");
  }

  private Path save(Plan plan, Timeline timeline, String suffix) {
    Path file = logs.resolve(plan.seed() + suffix + ".log");
    try {
      Files.createDirectories(logs);
      Files.writeString(file, plan.setup() + "\n" + String.join("\n", timeline.lines(true)) + "\n");
    } catch (IOException e) {
      say("cannot write %s: %s".formatted(file, e));
    }
    return file;
  }

  private void say(String text) {
    spec.commandLine().getOut().println(text);
    spec.commandLine().getOut().flush();
  }
}
