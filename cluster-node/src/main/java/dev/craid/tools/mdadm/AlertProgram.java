package dev.craid.tools.mdadm;

import dev.craid.proto.Event;
import java.io.File;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/**
 * The program of {@code mdadm --monitor --program}: it gets the event, the array and any member.
 */
public record AlertProgram(Path program, Duration timeout) {
  /** Waits for it. Past the timeout it is killed, with whatever it started. */
  public void run(Event event) throws IOException {
    var command =
        new ArrayList<>(
            List.of(program.toString(), event.getName(), "/dev/md/" + event.getArray()));
    if (!event.getMember().isEmpty()) {
      command.add(event.getMember());
    }
    var builder =
        new ProcessBuilder(command).inheritIO().redirectInput(Redirect.from(new File("/dev/null")));
    builder.environment().put("CRAID_EVENT_NODE", event.getNode().replace('\0', ' '));
    builder.environment().put("CRAID_EVENT_TEXT", event.getText().replace('\0', ' '));
    Process process = builder.start();
    try {
      if (!process.waitFor(timeout)) {
        throw failure(event, "was killed after " + timeout.toMillis() + " ms");
      }
      if (process.exitValue() != 0) {
        throw failure(event, "exited with status " + process.exitValue());
      }
    } catch (InterruptedException _) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("interrupted while " + program + " ran");
    } finally {
      if (process.isAlive()) {
        List<ProcessHandle> children = process.descendants().toList();
        process.toHandle().destroyForcibly();
        children.forEach(ProcessHandle::destroyForcibly);
      }
    }
  }

  private IOException failure(Event event, String cause) {
    return new IOException(
        "%s %s on %s of %s; run it by hand to see why"
            .formatted(program, cause, event.getName(), event.getArray()));
  }
}
