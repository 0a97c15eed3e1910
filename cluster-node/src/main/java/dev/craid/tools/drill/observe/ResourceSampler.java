package dev.craid.tools.drill.observe;

import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.UncheckedIOException;
import java.net.Socket;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Samples what each node and ZooKeeper use. Every sample also goes to resources.csv. */
public final class ResourceSampler implements AutoCloseable {
  private static final Duration INTERVAL = Duration.ofSeconds(2);

  private final DrillCluster cluster;
  private final PrintWriter csv;
  private final long startNanos = Clock.SYSTEM.nanos();
  private final Map<List<String>, ScenarioResult.Usage> usage = new LinkedHashMap<>();
  private boolean closed;

  public ResourceSampler(DrillCluster cluster) throws IOException {
    this.cluster = cluster;
    csv =
        new PrintWriter(
            Files.newBufferedWriter(cluster.cluster.logDir().resolve("resources.csv")), true);
    csv.println("seconds,process,measure,value");
  }

  public void start() {
    sample();
    Thread.ofVirtual().name("soak").start(this::sampleAll);
  }

  public synchronized List<ScenarioResult.Usage> finish() {
    sample();
    return List.copyOf(usage.values());
  }

  private void sampleAll() {
    try {
      do {
        Thread.sleep(INTERVAL);
      } while (sampleUnlessClosed());
    } catch (InterruptedException e) {
      cluster.findings.ended(e);
    }
  }

  private synchronized boolean sampleUnlessClosed() {
    if (!closed) {
      sample();
    }
    return !closed;
  }

  private synchronized void sample() {
    try {
      for (DrillNode node : cluster.nodes) {
        sample(node);
      }
      try (var socket = new Socket()) {
        socket.connect(cluster.cluster.zooKeeperAddress());
        socket.setSoTimeout((int) INTERVAL.toMillis());
        socket.getOutputStream().write("mntr".getBytes(StandardCharsets.US_ASCII));
        String text = new String(socket.getInputStream().readAllBytes(), StandardCharsets.US_ASCII);
        add("zookeeper", "znodes", field(text, "zk_znode_count"));
      }
    } catch (IOException _) {
      // A process that is down has no sample.
    }
  }

  private void sample(DrillNode node) {
    if (node.trouble.now()) {
      return;
    }
    Path proc = Path.of("/proc/" + node.process.process().pid());
    try (Stream<Path> descriptors = Files.list(proc.resolve("fd"))) {
      String status = Files.readString(proc.resolve("status"), StandardCharsets.ISO_8859_1);
      add(node.name, "resident KiB", field(status, "VmRSS:"));
      add(node.name, "threads", field(status, "Threads:"));
      add(node.name, "descriptors", descriptors.count());
    } catch (IOException | UncheckedIOException _) {
      // It was killed just now.
    }
  }

  private static long field(String text, String key) throws IOException {
    return text.lines()
        .filter(line -> line.startsWith(key))
        .mapToLong(line -> Long.parseLong(line.replaceAll("\\D", "")))
        .findFirst()
        .orElseThrow(() -> new IOException("no " + key));
  }

  private void add(String process, String measure, long value) {
    long seconds = Duration.ofNanos(Clock.SYSTEM.nanos() - startNanos).toSeconds();
    csv.println(seconds + "," + process + "," + measure + "," + value);
    usage.merge(
        List.of(process, measure),
        new ScenarioResult.Usage(process, measure, value, value, value),
        (old, _) ->
            new ScenarioResult.Usage(
                process, measure, old.first(), value, Math.max(old.peak(), value)));
  }

  @Override
  public synchronized void close() {
    closed = true;
    csv.close();
  }
}
