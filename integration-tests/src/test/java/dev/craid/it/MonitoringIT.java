package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.testing.Tools;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.util.List;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Holds docs/reference/metrics.md and docs/alerts.yml against what a real node exports. */
class MonitoringIT {
  private static final String METRIC = "\\b((?:craid|jvm|process|system)_[a-z_]*[a-z])\\b";
  private static final String TABLE_ROW = "(?m)^\\| `(craid_\\w+)` \\| (\\w+) \\|([^|]*)\\|";

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void theManualAndTheRulesNameWhatIsExported() throws Exception {
    cluster.sparse(32 << 20, "a.img", "b.img").create("vm", "--level=1", "a.img", "b.img");
    ScratchNode node = cluster.startNodes(1).getFirst();
    cluster.write(node, "vm", 0, Cluster.bytes(1, 4096));
    String manual = Files.readString(Tools.projectRoot().resolve("docs/reference/metrics.md"));
    String rules = Files.readString(Tools.projectRoot().resolve("docs/alerts.yml"));

    String scrape = get(node, "/metrics");

    assertThat(names("(?m)^(?:# TYPE )?(\\w+)", scrape))
        .containsAll(names(METRIC, manual))
        .containsAll(names(METRIC, rules));
    assertThat(names(TABLE_ROW, manual))
        .containsExactlyInAnyOrderElementsOf(names("(?m)^# TYPE (craid_\\w+)(?<!_max) ", scrape));
    for (MatchResult row : Pattern.compile(TABLE_ROW).matcher(manual).results().toList()) {
      String name = row.group(1);
      assertThat(scrape).contains("# TYPE " + name + " " + row.group(2));
      String sample = names("(?m)^(" + name + "(?:_count)?[{ ].*)", scrape).getFirst();
      assertThat(
              Pattern.compile("(\\w+)=\"").matcher(sample).results().map(label -> label.group(1)))
          .as("the labels of %s", name)
          .containsExactlyElementsOf(
              Pattern.compile("\\w+")
                  .matcher(row.group(3))
                  .results()
                  .map(MatchResult::group)
                  .toList());
    }
    assertThat(get(node, "/healthz")).isEqualTo("alive\n");
    assertThat(get(node, "/readyz")).isEqualTo("ready\n");
  }

  private static List<String> names(String pattern, String text) {
    List<String> names =
        Pattern.compile(pattern).matcher(text).results().map(m -> m.group(1)).distinct().toList();
    assertThat(names).as("matches of %s", pattern).isNotEmpty();
    return names;
  }

  private static String get(ScratchNode node, String path) throws IOException {
    URI uri = URI.create("http://127.0.0.1:" + node.ports().http().getPort() + path);
    try (InputStream in = uri.toURL().openStream()) {
      return new String(in.readAllBytes(), StandardCharsets.UTF_8);
    }
  }
}
