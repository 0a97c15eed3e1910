package dev.craid.it;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.function.Function;
import java.util.stream.Stream;

/** Runs fio for the benchmarks. */
final class Fio {
  static final int SECONDS = Integer.getInteger("bench.seconds", 2);
  static final int ROUNDS = Integer.getInteger("bench.rounds", 3);

  /** A pattern of requests. */
  record Work(String name, List<String> options) {
    static Work of(String pattern, String blockSize, int depth, String... more) {
      String name = "%s %s, depth %d".formatted(blockSize, pattern, depth);
      return new Work(
          name,
          Stream.concat(
                  Stream.of("--rw=" + pattern, "--bs=" + blockSize, "--iodepth=" + depth),
                  Stream.of(more))
              .toList());
    }

    Work named(String other) {
      return new Work(other, options);
    }

    boolean writes() {
      return options.getFirst().endsWith("write");
    }
  }

  /** What fio drives. The process, unless its id is zero, is the server whose CPU time counts. */
  record Target(String name, long pid, Function<Work, List<String>> jobs) {
    static Target nbd(String name, long pid, String uri) {
      return new Target(name, pid, _ -> List.of("--name=job", "--ioengine=nbd", "--uri=" + uri));
    }

    static Target of(ScratchNode node, String array) {
      return nbd("craid", node.process().pid(), node.nbdUri(array));
    }

    /** Each file gets the whole pattern, as the copies of a mirror do for writes. */
    static Target files(String... names) {
      return new Target(
          "bare files",
          0,
          work ->
              Stream.of(names)
                  .limit(work.writes() ? names.length : 1)
                  .flatMap(
                      name ->
                          Stream.of(
                              "--name=" + name,
                              "--filename=" + name,
                              "--ioengine=io_uring",
                              "--direct=1"))
                  .toList());
    }
  }

  /** One run. With several files, the rate is the slowest one's. */
  record Run(double perSecond, double p99Millis, double maxMillis, double cpuMicros) {}

  private Fio() {}

  static Run run(Cluster cluster, Target target, Work work, int seconds) throws Exception {
    Duration before = cpuTime(target.pid());
    return parse(
        start(cluster, target, work, seconds).await(Duration.ofSeconds(seconds + 60)),
        work,
        cpuTime(target.pid()).minus(before));
  }

  static Running start(Cluster cluster, Target target, Work work, int seconds) throws IOException {
    var arguments =
        new ArrayList<>(
            List.of(
                "--thread",
                "--output-format=json",
                "--time_based",
                "--runtime=" + seconds,
                "--randrepeat=0",
                "--norandommap"));
    arguments.addAll(work.options());
    arguments.addAll(target.jobs().apply(work));
    return cluster.startTool("fio", arguments.toArray(String[]::new));
  }

  static Run parse(Result result, Work work, Duration cpu) {
    String out = result.ok().out();
    List<JsonObject> jobs =
        JsonParser.parseString(out.substring(out.indexOf('{')))
            .getAsJsonObject()
            .getAsJsonArray("jobs")
            .asList()
            .stream()
            .map(job -> job.getAsJsonObject().getAsJsonObject(work.writes() ? "write" : "read"))
            .toList();
    JsonObject slowest =
        Collections.min(jobs, Comparator.comparingDouble(job -> job.get("iops").getAsDouble()));
    JsonObject latency = slowest.getAsJsonObject("clat_ns");
    return new Run(
        slowest.get("iops").getAsDouble(),
        latency.getAsJsonObject("percentile").get("99.000000").getAsDouble() / 1e6,
        latency.get("max").getAsDouble() / 1e6,
        cpu.toNanos() / 1e3 / slowest.get("total_ios").getAsDouble());
  }

  /** Warms each target up, then runs them in turn for each round. Returns each one's medians. */
  static List<Run> compare(Cluster cluster, Work work, Target... targets) throws Exception {
    var runs = new ArrayList<List<Run>>();
    for (Target target : targets) {
      runs.add(new ArrayList<>());
      run(cluster, target, work, target.name().equals("craid") ? SECONDS : 1);
    }
    for (int round = 0; round < ROUNDS; round++) {
      for (int index = 0; index < targets.length; index++) {
        runs.get(index).add(run(cluster, targets[index], work, SECONDS));
      }
    }
    return runs.stream().map(Fio::medians).toList();
  }

  /** Compares the targets, and prints the first one's ratio to each of the others. */
  static void report(Cluster cluster, String setting, Work work, Target... targets)
      throws Exception {
    List<Run> runs = compare(cluster, work, targets);
    var cells = new ArrayList<String>();
    for (int index = 0; index < targets.length; index++) {
      String ratio =
          index == 0
              ? ""
              : String.format(
                  Locale.ROOT,
                  " => %.2fx",
                  runs.getFirst().perSecond() / runs.get(index).perSecond());
      cells.add(describe(targets[index], runs.get(index)) + ratio);
    }
    Figures.print("%s | %s | %s", setting, work.name(), String.join(" | ", cells));
  }

  static String describe(Target target, Run run) {
    String cpu =
        target.pid() == 0 ? "" : String.format(Locale.ROOT, ", %.1f us CPU", run.cpuMicros());
    return String.format(
        Locale.ROOT,
        "%s %.0f/s, p99 %.2f ms%s",
        target.name(),
        run.perSecond(),
        run.p99Millis(),
        cpu);
  }

  static Run medians(List<Run> runs) {
    return new Run(
        Figures.median(runs.stream().map(Run::perSecond).toList()),
        Figures.median(runs.stream().map(Run::p99Millis).toList()),
        Figures.median(runs.stream().map(Run::maxMillis).toList()),
        Figures.median(runs.stream().map(Run::cpuMicros).toList()));
  }

  /** Writes whole files with direct I/O, so that no later write has to allocate. */
  static void fill(Cluster cluster, long bytes, String... names) throws Exception {
    for (String name : names) {
      cluster
          .startTool(
              "fio",
              "--name=fill",
              "--filename=" + name,
              "--size=" + bytes,
              "--rw=write",
              "--bs=1M",
              "--direct=1",
              "--ioengine=io_uring",
              "--iodepth=8",
              "--offset=2M",
              "--io_size=" + (bytes - (2 << 20)),
              "--filesize=" + bytes,
              "--end_fsync=1")
          .await(Duration.ofMinutes(5))
          .ok();
    }
  }

  private static Duration cpuTime(long pid) {
    return pid == 0
        ? Duration.ZERO
        : ProcessHandle.of(pid).orElseThrow().info().totalCpuDuration().orElseThrow();
  }
}
