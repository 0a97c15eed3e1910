package dev.craid.it;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.node.Listeners;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;

/** Reads a node's /metrics. */
final class Metrics {
  private Metrics() {}

  /** Zero for a series that the node does not have yet. */
  static long value(ScratchNode node, String series) throws IOException {
    URI page = URI.create("http://" + Listeners.text(node.ports().http()) + "/metrics");
    try (InputStream in = page.toURL().openStream()) {
      String metrics = new String(in.readAllBytes(), UTF_8);
      assertThat(metrics).contains("craid_lease_valid");
      return metrics
          .lines()
          .filter(line -> line.startsWith(series + " "))
          .mapToLong(line -> (long) Double.parseDouble(line.substring(series.length())))
          .sum();
    }
  }
}
