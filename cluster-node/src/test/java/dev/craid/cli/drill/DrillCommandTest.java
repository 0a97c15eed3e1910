package dev.craid.cli.drill;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonParser;
import dev.craid.cli.Craid;
import dev.craid.tools.drill.fault.Scenario;
import java.io.PrintWriter;
import java.io.StringWriter;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class DrillCommandTest {
  private final StringWriter out = new StringWriter();
  private final StringWriter err = new StringWriter();

  private int drill(String words) {
    return Craid.run(new PrintWriter(out), new PrintWriter(err), ("drill " + words).split(" "));
  }

  @Test
  void listsEveryScenario() {
    assertThat(drill("--list --json")).isZero();
    assertThat(JsonParser.parseString(out.toString()).getAsJsonObject().keySet())
        .hasSameSizeAs(Scenario.values())
        .contains("kill-token-holder", "chaos");
  }

  @ParameterizedTest
  @CsvSource({
    "kill-nodes, there is no scenario 'kill-nodes'",
    "--nodes=2, --nodes must be",
    "--seeds=0, --seeds must be",
    "--level=4, --level must be",
    "--level=1 kill-owner, does not run on raid1",
    "--session-timeout=10ms, --session-timeout must be",
    "chaos --duration=0, --duration must be",
    "kill-all --spare-node1, goes with chaos alone"
  })
  void refusesBadInputInOneLine(String words, String reason) {
    assertThat(drill(words)).isEqualTo(2);
    assertThat(err.toString()).hasLineCount(1).contains(reason);
  }
}
