package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.tools.scratch.Child;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.awaitility.Awaitility;

/** A command in the background, whose output goes to files. */
record Running(String command, Child process, Path outFile, Path errFile) {
  String out() throws IOException {
    return new String(Files.readAllBytes(outFile), StandardCharsets.UTF_8);
  }

  String err() throws IOException {
    return new String(Files.readAllBytes(errFile), StandardCharsets.UTF_8);
  }

  Result await() throws IOException, InterruptedException {
    return await(Cluster.PATIENCE);
  }

  Result await(Duration limit) throws IOException, InterruptedException {
    int status = process.awaitExit(limit);
    return new Result(command, status, out(), err());
  }

  /** Sends SIGTERM and waits. */
  Result stop() throws IOException, InterruptedException {
    process.stop();
    return await();
  }

  /** Waits for the text on standard output, and fails at once if the command ends without it. */
  void awaitOutput(String text) throws IOException {
    Awaitility.await(text)
        .atMost(Cluster.PATIENCE.multipliedBy(2))
        .until(() -> !process.isAlive() || out().contains(text));
    assertThat(out()).as("`%s`, with errors: %s", command, err()).contains(text);
  }

  /** Kills it and all that it started. */
  void kill() {
    if (process.isAlive()) {
      ProcessHandle.of(process.pid())
          .ifPresent(handle -> handle.descendants().forEach(ProcessHandle::destroyForcibly));
      process.kill();
    }
  }
}
