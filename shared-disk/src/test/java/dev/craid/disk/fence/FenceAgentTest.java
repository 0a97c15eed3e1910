package dev.craid.disk.fence;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class FenceAgentTest {
  private static final Duration AMPLE = Duration.ofSeconds(60);

  @TempDir Path folder;

  @Test
  void theAgentReadsItsOptionsAsPlainText() throws IOException {
    Path program = script("cat > \"$0.input\"");
    new FenceAgent(program, Map.of("password", "$(x) `y`"), AMPLE).fence("n1; z");
    assertThat(folder.resolve("agent.input"))
        .hasContent("action=off\nnodename=n1; z\npassword=$(x) `y`\nplug=n1; z\n");
  }

  @Test
  void eachNodeHasItsOwnPlugAndOneWithoutIsLeftAlone() throws IOException {
    Path program = script("cat > \"$0.input\"");
    var agent =
        new FenceAgent(program, Map.of("action", "reboot"), Map.of("n1", "4", "n2", "5"), AMPLE);
    assertThatIOException().isThrownBy(() -> agent.fence("n3")).withMessageContaining("n3=PLUG");
    assertThat(folder.resolve("agent.input")).doesNotExist();

    agent.fence("n1");
    assertThat(folder.resolve("agent.input")).hasContent("action=reboot\nnodename=n1\nplug=4\n");
    agent.fence("n2");
    assertThat(folder.resolve("agent.input")).hasContent("action=reboot\nnodename=n2\nplug=5\n");
  }

  @Test
  void noOptionNamesOneVictimForAllNodes() {
    for (String key : new String[] {"plug", "port", "PORT", "nodename", "uuid", "domain", "key"}) {
      assertThatIllegalArgumentException()
          .isThrownBy(() -> new FenceAgent(folder, Map.of(key, "4"), AMPLE))
          .withMessageContaining("--fence-plug");
    }
    assertThatIllegalArgumentException()
        .isThrownBy(() -> new FenceAgent(folder, Map.of(), Map.of("n1", "4\naction=on"), AMPLE));
  }

  @Test
  void aFailureNamesTheStatusAndNoSecret() throws IOException {
    var agent =
        new FenceAgent(script("tee /dev/stderr; exit 3"), Map.of("password", "hunter2"), AMPLE);
    assertThatIOException()
        .isThrownBy(() -> agent.fence("n1"))
        .withMessageContaining("status 3")
        .withMessageNotContaining("hunter2");
    assertThat(agent.toString()).doesNotContain("hunter2");
    assertThatIOException()
        .isThrownBy(() -> new FenceAgent(folder.resolve("missing"), Map.of(), AMPLE).fence("n1"))
        .withMessageContaining("cannot run");
  }

  @Test
  void anAgentThatHangsWithoutReadingIsKilledWithItsChildren() throws IOException {
    Path program =
        script("sleep 100 & echo $! $(cut -d' ' -f22 /proc/$!/stat) > \"$0.child\"; wait");
    var agent = new FenceAgent(program, Map.of("big", "x".repeat(1 << 20)), Duration.ofSeconds(2));
    assertThatIOException()
        .isThrownBy(() -> agent.fence("n1"))
        .withMessageContaining("did not finish");

    String[] words = Files.readString(folder.resolve("agent.child")).strip().split(" ", -1);
    ProcessIdentity self = ProcessIdentity.current();
    var child =
        new ProcessIdentity(
            self.bootId(), self.pidNamespace(), Long.parseLong(words[0]), Long.parseLong(words[1]));
    await().until(() -> !child.isRunningHere());
  }

  @Test
  void nothingCanTurnTheActionIntoOneThatDoesNotFence() throws IOException {
    Path program = script("touch \"$0.ran\"");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> new FenceAgent(program, Map.of("password", "hunter2\naction=on"), AMPLE))
        .withMessageNotContaining("hunter2");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> new FenceAgent(program, Map.of("action=on\nx", "y"), AMPLE));
    assertThatIllegalArgumentException()
        .isThrownBy(() -> new FenceAgent(program, Map.of("action", "status"), AMPLE));
    assertThatIOException()
        .isThrownBy(() -> new FenceAgent(program, Map.of(), AMPLE).fence("n1\naction=on"));
    assertThat(folder.resolve("agent.ran")).doesNotExist();
  }

  @ParameterizedTest
  @ValueSource(strings = {"option", "Action", "help", "version", "record-only"})
  void noOptionOverridesTheAction(String key) {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> new FenceAgent(folder, Map.of(key, "status"), AMPLE))
        .withMessageContaining("override the action");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          <action name="on" on_target="1" automatic="1"/>       | true
          <action required="true" name="on"/>                   | true
          <action name="on" automatic="0"/>                     | false
          <action name="off" automatic="1"/><action name="on"/> | false
          """)
  void theMetadataSaysWhetherANodeMustBeUnfenced(String actions, boolean needed)
      throws IOException {
    Path program =
        script(
            """
            echo "$* $(cat)" > "$0.input"
            echo '<?xml version="1.0" ?><resource-agent><actions>%s</actions></resource-agent>'
            """
                .formatted(actions));
    assertThat(new FenceAgent(program, Map.of("password", "x"), AMPLE).needsUnfencing())
        .isEqualTo(needed);
    assertThat(folder.resolve("agent.input")).hasContent("-o metadata action=metadata");
  }

  @Test
  void anAgentMayLackMetadataButNotGarbleIt() throws IOException {
    assertThat(new FenceAgent(script("echo usage; exit 1"), Map.of(), AMPLE).needsUnfencing())
        .isFalse();
    var cutShort = new FenceAgent(script("echo '<resource-agent><actions>'"), Map.of(), AMPLE);
    assertThatIOException()
        .isThrownBy(cutShort::needsUnfencing)
        .withMessageContaining("broken XML");
  }

  @Test
  void unfencingNamesTheNodesOwnPlug() throws IOException {
    Path program = script("cat > \"$0.input\"");
    new FenceAgent(program, Map.of("action", "off"), Map.of("n1", "4"), AMPLE).unfence("n1");
    assertThat(folder.resolve("agent.input")).hasContent("action=on\nnodename=n1\nplug=4\n");
  }

  private Path script(String body) throws IOException {
    Path program = Files.writeString(folder.resolve("agent"), "#!/bin/sh\n" + body + "\n");
    return Files.setPosixFilePermissions(program, PosixFilePermissions.fromString("rwx------"));
  }
}
