package dev.craid.disk.fence;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.testing.Programs;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class ProcessIdentityTest {
  private final ProcessIdentity self = ProcessIdentity.current();
  private Process child;

  @AfterEach
  void endChild() {
    if (child != null) {
      child.descendants().forEach(ProcessHandle::destroyForcibly);
      child.destroyForcibly();
    }
  }

  @Test
  void thisProcessRunsAndIsNeverKilled() {
    assertThat(self.isRunningHere()).isTrue();
    assertThat(self.sameKernel()).isTrue();
    assertThat(self.isStopped()).isFalse();
    assertThat(self.kill()).isFalse();
  }

  @Test
  void aFrozenProcessWithAnAwkwardNameIsKilled() throws Exception {
    ProcessIdentity frozen = start("printf 'a) Z (b' > /proc/$$/comm; echo $$ $start; read line");
    assertThat(frozen.isStopped()).isFalse();
    Programs.run("sh", "-c", "kill -STOP " + frozen.pid());
    await().until(frozen::isStopped);
    assertThat(frozen.isRunningHere()).isTrue();

    assertThat(frozen.kill()).isTrue();
    assertThat(child.waitFor()).isEqualTo(128 + 9);
    assertThat(frozen.isRunningHere()).isFalse();
    assertThat(frozen.kill()).isFalse();
  }

  @Test
  void aProcessThatDiffersInAnyWayIsLeftAlone() throws Exception {
    ProcessIdentity real = start("echo $$ $start; read line; exit 7");
    var otherBoot =
        new ProcessIdentity("other", real.pidNamespace(), real.pid(), real.startTicks());
    for (ProcessIdentity other :
        List.of(
            otherBoot,
            new ProcessIdentity(real.bootId(), "pid:[1]", real.pid(), real.startTicks()),
            new ProcessIdentity(
                real.bootId(), real.pidNamespace(), real.pid(), real.startTicks() + 1))) {
      assertThat(other.isRunningHere()).isFalse();
      assertThat(other.kill()).isFalse();
    }
    assertThat(otherBoot.sameKernel()).isFalse();
    child.getOutputStream().close();
    assertThat(child.waitFor()).isEqualTo(7);
  }

  @Test
  void aZombieIsNotRunning() throws Exception {
    ProcessIdentity zombie = start("sleep 100 & echo $! $(cut -d' ' -f22 /proc/$!/stat); exec cat");
    Path parentName = Path.of("/proc", Long.toString(child.pid()), "comm");
    await().until(() -> Files.readString(parentName).equals("cat\n")); // Which reaps no child.
    assertThat(zombie.kill()).isTrue();
    await().until(() -> !zombie.isRunningHere());
    assertThat(Path.of("/proc", Long.toString(zombie.pid()))).exists();
  }

  /** Runs a script that prints a pid and its start time. */
  private ProcessIdentity start(String script) throws IOException {
    child =
        new ProcessBuilder("sh", "-c", "start=$(cut -d' ' -f22 /proc/$$/stat); " + script).start();
    String[] words = child.inputReader().readLine().split(" ", -1);
    return new ProcessIdentity(
        self.bootId(), self.pidNamespace(), Long.parseLong(words[0]), Long.parseLong(words[1]));
  }
}
