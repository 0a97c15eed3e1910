package dev.craid.cli.drill;

import dev.craid.cli.output.LogSetup;
import dev.craid.support.error.Refusal;
import dev.craid.support.text.Text;
import dev.craid.tools.drill.Drill;
import dev.craid.tools.drill.cluster.DrillSettings;
import dev.craid.tools.drill.fault.Scenario;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.SplittableRandom;
import java.util.concurrent.Callable;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** Runs failover drills. */
@Command(
    name = "drill",
    description = {
      "Breaks a scratch cluster under load, and checks that no write is lost.",
      "It makes its own disks and processes, and never touches an existing array."
    },
    footer = {"  craid drill kill-node freeze-node", "  craid drill chaos --seed 7 --duration 5m"})
public final class DrillCommand implements Callable<Integer> {
  private static final int MIN_NODES = 3;
  private static final int MAX_NODES = 32;
  private static final int MAX_SEEDS = 10_000;

  @Spec CommandSpec spec = CommandSpec.create();

  @Parameters(paramLabel = "SCENARIO", description = "See --list. Default: each one once")
  List<String> names = new ArrayList<>();

  @Option(names = "--list", description = "Describes the scenarios.")
  boolean list;

  @Option(names = "--json", description = "Prints the results as JSON.")
  boolean json;

  @Option(names = "--seed", paramLabel = "S", description = "Default: a random one")
  long seed = new SplittableRandom().nextInt(1_000_000);

  @Option(
      names = "--seeds",
      paramLabel = "N",
      description = "Runs N seeds from --seed on, each on a new cluster. Default: 1")
  int seeds = 1;

  @Option(names = "--duration", paramLabel = "TIME", description = "Of chaos. Default: 30s")
  Duration duration = Duration.ofSeconds(30);

  @Option(
      names = "--members",
      paramLabel = "auto|file|iscsi",
      description = "auto takes iSCSI if this user can run tgt. Default: auto")
  DrillSettings.Members members = DrillSettings.Members.AUTO;

  @Option(
      names = "--level",
      paramLabel = "LEVEL",
      description =
          "raid1, raid10, raid5 or raid6. Default: raid1, and raid5 for an owner's scenarios")
  @Nullable String level;

  @Option(names = "--nodes", paramLabel = "N", description = "From 3 to 32. Default: 3")
  int nodes = MIN_NODES;

  @Option(names = "--session-timeout", paramLabel = "TIME", description = "Default: 5s")
  Duration sessionTimeout = Duration.ofSeconds(5);

  @Option(
      names = "--spare-node1",
      description = "Chaos never hits node1, so that its resources can be followed to the end.")
  boolean spareNode1;

  @Option(
      names = "--dir",
      paramLabel = "DIR",
      description = "Each run makes a new directory here. Default: ${DEFAULT-VALUE}")
  Path dir = Path.of("/var/tmp");

  @Option(names = "--keep", description = "Keeps the logs and disks of a run that passed, too.")
  boolean keep;

  @Override
  public Integer call() throws IOException, InterruptedException {
    PrintWriter out = spec.commandLine().getOut();
    if (list) {
      (json ? List.of(DrillText.scenariosJson()) : DrillText.scenarios()).forEach(out::println);
      return 0;
    }
    LogSetup.quietGrpc();
    List<Scenario> scenarios = names.stream().map(this::scenario).toList();
    DrillSettings settings = settings(scenarios);
    Consumer<String> progress = line -> spec.commandLine().getErr().println(Text.escape(line));
    var runs = new ArrayList<Drill.Run>();
    for (int index = 0; index < seeds; index++) {
      runs.add(Drill.run(settings, scenarios, seed + index, keep, progress));
      DrillText.verdict(runs.getLast()).forEach(progress);
      if (scenarios.isEmpty() && level == null) {
        List<Scenario> owners = Stream.of(Scenario.values()).filter(Scenario::needsOwner).toList();
        runs.add(
            Drill.run(
                settings.on(DrillSettings.Level.RAID5), owners, seed + index, keep, progress));
        DrillText.verdict(runs.getLast()).forEach(progress);
      }
    }
    var text = new DrillText(settings, runs);
    (json ? List.of(text.json()) : text.lines()).forEach(out::println);
    return runs.stream().allMatch(Drill.Run::passed) ? 0 : 1;
  }

  private Scenario scenario(String name) {
    return Stream.of(Scenario.values())
        .filter(scenario -> scenario.label().equals(name))
        .findFirst()
        .orElseThrow(() -> usage("there is no scenario '" + name + "'; --list names them"));
  }

  private DrillSettings settings(List<Scenario> scenarios) throws Refusal {
    require(nodes >= MIN_NODES && nodes <= MAX_NODES, "--nodes must be from 3 to 32");
    require(seeds >= 1 && seeds <= MAX_SEEDS, "--seeds must be from 1 to " + MAX_SEEDS);
    require(
        sessionTimeout.toMillis() >= 1000 && sessionTimeout.toMillis() <= 60_000,
        "--session-timeout must be from 1s to 60s");
    require(
        duration.toSeconds() >= 1 && duration.toDays() < 30, "--duration must be from 1s to 29d");
    require(
        !spareNode1 || scenarios.equals(List.of(Scenario.CHAOS)),
        "--spare-node1 goes with chaos alone");
    String usual = scenarios.stream().anyMatch(Scenario::needsOwner) ? "raid5" : "raid1";
    DrillSettings.Level raid =
        switch (Objects.requireNonNullElse(level, usual).toLowerCase(Locale.ROOT)) {
          case "1", "raid1", "mirror" -> DrillSettings.Level.RAID1;
          case "10", "raid10" -> DrillSettings.Level.RAID10;
          case "5", "raid5" -> DrillSettings.Level.RAID5;
          case "6", "raid6" -> DrillSettings.Level.RAID6;
          default -> throw usage("--level must be raid1, raid10, raid5 or raid6");
        };
    for (Scenario scenario : scenarios) {
      require(
          scenario.suits(raid),
          "%s does not run on %s; choose another --level"
              .formatted(scenario.label(), raid.label()));
    }
    String launcher = System.getProperty("craid.launcher");
    if (launcher == null) {
      throw Refusal.precondition("a drill starts other processes; run it through bin/craid");
    }
    return new DrillSettings(
        Path.of(launcher), dir, members, raid, nodes, sessionTimeout, duration, spareNode1);
  }

  private void require(boolean condition, String message) {
    if (!condition) {
      throw usage(message);
    }
  }

  private ParameterException usage(String message) {
    return new ParameterException(spec.commandLine(), message);
  }
}
