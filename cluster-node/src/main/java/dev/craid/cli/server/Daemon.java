package dev.craid.cli.server;

import dev.craid.cli.output.Errors;
import dev.craid.cli.value.Durations;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicBoolean;
import picocli.CommandLine;

/** Runs a server until a signal ends the process: cleanly, and then with status 0. */
public final class Daemon {
  private static final Duration STOP_TIMEOUT = Duration.ofSeconds(30);

  /** A part of a server's life. */
  @FunctionalInterface
  public interface DaemonStep {
    void run() throws IOException, InterruptedException;
  }

  private final AtomicBoolean ending = new AtomicBoolean();
  private final CommandLine line;
  private final DaemonStep stop;
  private volatile boolean stopped;

  private Daemon(CommandLine line, DaemonStep stop) {
    this.line = line;
    this.stop = stop;
  }

  /**
   * Starts, and serves for ever unless that fails. The stop step runs once, on another thread, and
   * possibly while the start step still runs.
   */
  public static int serve(CommandLine line, DaemonStep start, DaemonStep stop)
      throws IOException, InterruptedException {
    var daemon = new Daemon(line, stop);
    Runtime.getRuntime().addShutdownHook(new Thread(daemon::onSignal, "signal"));
    try {
      start.run();
      Thread.currentThread().join();
    } finally {
      if (daemon.ending.getAndSet(true)) {
        Thread.currentThread().join(); // The signal caused this failure, and sets the status.
      }
      daemon.stopInTime(false);
    }
    return 0;
  }

  private void onSignal() {
    if (!ending.getAndSet(true)) {
      stopInTime(true);
      Runtime.getRuntime().halt(stopped ? 0 : 1); // The JVM's own status would be 143.
    }
  }

  private void stopInTime(boolean report) {
    Thread stopper = Thread.ofPlatform().name("stop").daemon().start(() -> runStop(report));
    try {
      if (!stopper.join(STOP_TIMEOUT) && report) {
        Errors.print(
            line,
            "no clean stop within " + Durations.format(STOP_TIMEOUT) + "; this counts as a crash");
      }
    } catch (InterruptedException _) {
      Thread.currentThread().interrupt();
    }
  }

  private void runStop(boolean report) {
    try {
      stop.run();
      stopped = true;
    } catch (IOException | InterruptedException | RuntimeException e) {
      if (report) {
        Errors.print(line, "no clean stop: " + Errors.describe(e));
      }
    }
  }
}
