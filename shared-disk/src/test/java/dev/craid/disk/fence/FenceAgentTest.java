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
    for (String key : new String[] {"plug", "port", "PORT", "nodename", "uuid", "domain"}) {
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

  private Path script(String body) throws IOException {
    Path program = Files.writeString(folder.resolve("agent"), "#!/bin/sh\n" + body + "\n");
    return Files.setPosixFilePermissions(program, PosixFilePermissions.fromString("rwx------"));
  }
}
