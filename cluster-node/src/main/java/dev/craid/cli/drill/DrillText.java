package dev.craid.cli.drill;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import dev.craid.cli.output.Table;
import dev.craid.tools.drill.Drill;
import dev.craid.tools.drill.cluster.DrillSettings;
import dev.craid.tools.drill.fault.Scenario;
import dev.craid.tools.drill.observe.ScenarioResult;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The results of drills, for people and as JSON. */
record DrillText(DrillSettings settings, List<Drill.Run> runs) {
  private static final int PROBLEMS_SHOWN = 5;
  private static final Gson GSON =
      new GsonBuilder().setPrettyPrinting().serializeNulls().disableHtmlEscaping().create();

  static List<String> scenarios() {
    var table = new Table("SCENARIO", "WHAT IT DOES");
    Stream.of(Scenario.values()).forEach(each -> table.row(each.label(), each.description()));
    return table.lines("");
  }

  static String scenariosJson() {
    var all = new JsonObject();
    Stream.of(Scenario.values()).forEach(each -> all.addProperty(each.label(), each.description()));
    return GSON.toJson(all);
  }

  static List<String> verdict(Drill.Run run) {
    var lines = new ArrayList<String>();
    run.outcomes().stream()
        .flatMap(outcome -> outcome.problems().stream())
        .limit(PROBLEMS_SHOWN)
        .forEach(problem -> lines.add(problem.toString()));
    lines.add(
        "seed %d %s%s"
            .formatted(
                run.seed(),
                run.passed() ? "passed" : "FAILED",
                run.kept() == null ? "" : "; its logs and disks are in " + run.kept()));
    return lines;
  }

  List<String> lines() {
    var table =
        new Table(
            "SEED",
            "SCENARIO",
            "FAULTS",
            "VERIFIED",
            "LOST",
            "STALL",
            "OUTAGE",
            "TO FENCE",
            "TO REDUNDANCY",
            "RESULT");
    var usage = new Table("SEED", "PROCESS", "MEASURE", "FIRST", "LAST", "PEAK");
    for (Drill.Run run : runs) {
      for (ScenarioResult outcome : run.outcomes()) {
        table.row(
            run.seed(),
            outcome.scenario(),
            outcome.faultCount(),
            outcome.writesVerified(),
            outcome.writesLost(),
            seconds(outcome.survivorStall()),
            seconds(outcome.outageStall()),
            seconds(outcome.toFence()),
            seconds(outcome.toRedundancy()),
            outcome.problems().isEmpty() ? "ok" : outcome.problems().getFirst().kind().words());
        for (ScenarioResult.Usage use : outcome.resources()) {
          usage.row(run.seed(), use.process(), use.measure(), use.first(), use.last(), use.peak());
        }
      }
    }
    var lines = new ArrayList<>(table.lines(""));
    if ((runs.size() == 1 || settings.spareNode1()) && usage.lines("").size() > 1) {
      lines.add("");
      lines.addAll(usage.lines(""));
    }
    lines.add("");
    lines.add(
        "%d of %d seeds passed on %s, %s members and %d nodes: %d faults, %d writes verified, %d lost."
            .formatted(
                seeds(runs.stream()) - seeds(runs.stream().filter(run -> !run.passed())),
                seeds(runs.stream()),
                level(),
                runs.getFirst().members(),
                settings.nodes(),
                outcomes().mapToLong(ScenarioResult::faultCount).sum(),
                outcomes().mapToLong(ScenarioResult::writesVerified).sum(),
                outcomes().mapToLong(ScenarioResult::writesLost).sum()));
    return lines;
  }

  String json() {
    var top = new JsonObject();
    top.addProperty("passed", runs.stream().allMatch(Drill.Run::passed));
    top.addProperty("level", level());
    top.addProperty("nodes", settings.nodes());
    top.addProperty("sessionTimeoutMillis", settings.sessionTimeout().toMillis());
    top.addProperty("faults", outcomes().mapToLong(ScenarioResult::faultCount).sum());
    top.addProperty("writesVerified", outcomes().mapToLong(ScenarioResult::writesVerified).sum());
    top.addProperty("writesLost", outcomes().mapToLong(ScenarioResult::writesLost).sum());
    var all = new JsonArray();
    for (Drill.Run run : runs) {
      var entry = new JsonObject();
      entry.addProperty("seed", run.seed());
      entry.addProperty("members", run.members());
      entry.addProperty("passed", run.passed());
      entry.addProperty("kept", run.kept() == null ? null : run.kept().toString());
      var scenarios = new JsonArray();
      run.outcomes().forEach(outcome -> scenarios.add(json(outcome)));
      entry.add("scenarios", scenarios);
      all.add(entry);
    }
    top.add("runs", all);
    return GSON.toJson(top);
  }

  private static JsonObject json(ScenarioResult outcome) {
    var entry = new JsonObject();
    entry.addProperty("scenario", outcome.scenario());
    entry.addProperty("tookMillis", outcome.took().toMillis());
    entry.add("faults", GSON.toJsonTree(outcome.faults()));
    entry.addProperty("writesVerified", outcome.writesVerified());
    entry.addProperty("writesLost", outcome.writesLost());
    entry.addProperty("writesInDoubt", outcome.writesInDoubt());
    entry.addProperty("survivorStallMillis", millis(outcome.survivorStall()));
    entry.addProperty("outageStallMillis", millis(outcome.outageStall()));
    entry.addProperty("toFenceMillis", millis(outcome.toFence()));
    entry.addProperty("toRedundancyMillis", millis(outcome.toRedundancy()));
    entry.add("resources", GSON.toJsonTree(outcome.resources()));
    entry.add("problems", GSON.toJsonTree(outcome.problems()));
    return entry;
  }

  private Stream<ScenarioResult> outcomes() {
    return runs.stream().flatMap(run -> run.outcomes().stream());
  }

  private static long seeds(Stream<Drill.Run> some) {
    return some.map(Drill.Run::seed).distinct().count();
  }

  private String level() {
    return runs.stream().map(Drill.Run::level).distinct().collect(Collectors.joining(" and "));
  }

  private static @Nullable Long millis(@Nullable Duration time) {
    return time == null ? null : time.toMillis();
  }

  private static String seconds(@Nullable Duration time) {
    return time == null ? "-" : String.format(Locale.ROOT, "%.2f s", time.toMillis() / 1000.0);
  }
}
