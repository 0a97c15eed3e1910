package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import dev.craid.testing.LongRun;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The drills as a user runs them. */
@Timeout(value = 15, unit = TimeUnit.MINUTES)
class DrillIT {
  private static final Duration LIMIT = Duration.ofMinutes(14);

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  @LongRun
  void aimedKillsHitAndLoseNothingOnFiles() throws Exception {
    List<JsonObject> scenarios = passes("--members=file kill-resyncer kill-token-holder kill-all");
    for (JsonObject scenario : scenarios) {
      assertThat(scenario.getAsJsonObject("faults").keySet())
          .contains(scenario.get("scenario").getAsString());
    }
    assertThat(scenarios.get(1).get("toFenceMillis").getAsLong()).isPositive();
    assertThat(scenarios.get(2).get("outageStallMillis").getAsLong()).isPositive();
  }

  @Test
  @LongRun
  void theOwnersDeathAndFreezeLoseNothing() throws Exception {
    for (JsonObject scenario : passes("--members=file kill-owner freeze-owner")) {
      assertThat(scenario.getAsJsonObject("faults").keySet())
          .containsExactly(scenario.get("scenario").getAsString());
    }
  }

  @Test
  @LongRun
  void chaosLosesNothingWithAJournal() throws Exception {
    assertThat(passes("--members=iscsi --level=raid6 freeze-owner chaos")).hasSize(2);
  }

  @Test
  @LongRun
  void aFrozenNodeWakesAndChaosLosesNothingOnIscsi() throws Exception {
    Tools.require("tgtd");
    List<JsonObject> scenarios =
        passes("--members=iscsi --level=raid10 freeze-node chaos --duration=8s");
    assertThat(scenarios.getFirst().get("writesInDoubt").getAsLong()).isPositive();
    assertThat(scenarios.getLast().getAsJsonObject("faults").size()).isGreaterThanOrEqualTo(3);
    assertThat(scenarios.getLast().get("resources").toString()).contains("znodes", "threads");
  }

  @ParameterizedTest
  @ValueSource(strings = {"raid1", "raid10", "raid5", "raid6"})
  @LongRun
  void passingFaultsCostNoErrorAndNoCommand(String level) throws Exception {
    Tools.require("tgtd");
    assertThat(passes("--members=iscsi bad-sectors slow-member lose-path --level=" + level))
        .hasSize(3);
  }

  @ParameterizedTest
  @ValueSource(strings = {"file", "iscsi"})
  @LongRun
  void everyScenarioPasses(String members) throws Exception {
    assertThat(passes("--members=" + members)).hasSizeGreaterThanOrEqualTo(11);
  }

  @Test
  void damagedMembersFailTheDrillAndKeepItsLogs() throws Exception {
    Running drill = start("--members=file rolling-restart");
    await()
        .atMost(LIMIT)
        .until(() -> !drill.process().isAlive() || drill.err().contains("rolling-restart"));
    Path run = runs().getFirst();
    for (String member : List.of("disk1.img", "disk2.img")) {
      try (var file = new RandomAccessFile(run.resolve(member).toFile(), "rw")) {
        file.seek(16 << 20);
        file.write(Cluster.bytes(1, 1 << 20));
        file.getFD().sync();
      }
    }
    Result result = drill.await(LIMIT);
    assertThat(result.status()).as("%s", result).isOne();
    assertThat(result.out())
        .contains("torn sector", "0 of 1 seeds passed")
        .doesNotContain(" 0 lost");
    assertThat(result.err()).contains("seed 5 FAILED", run.toString());
    assertThat(run.resolve("logs/node1.log")).isNotEmptyFile();
  }

  private List<JsonObject> passes(String words) throws Exception {
    Result result = start(words + " --json").await(LIMIT).ok();
    assertThat(runs()).as("what a run that passed leaves behind").isEmpty();
    JsonObject report = JsonParser.parseString(result.out()).getAsJsonObject();
    var scenarios = new ArrayList<JsonObject>();
    report
        .getAsJsonArray("runs")
        .get(0)
        .getAsJsonObject()
        .getAsJsonArray("scenarios")
        .forEach(scenario -> scenarios.add(scenario.getAsJsonObject()));
    assertThat(scenarios)
        .isNotEmpty()
        .allSatisfy(
            scenario -> {
              assertThat(scenario.get("writesVerified").getAsLong()).isPositive();
              assertThat(scenario.get("writesLost").getAsLong()).isZero();
            });
    return scenarios;
  }

  private Running start(String words) throws IOException {
    return cluster.startCraid(
        ("drill --dir=runs --seed=5 --session-timeout=3s " + words).split(" "));
  }

  private List<Path> runs() throws IOException {
    try (Stream<Path> runs = Files.list(cluster.path("runs"))) {
      return runs.toList();
    }
  }
}
