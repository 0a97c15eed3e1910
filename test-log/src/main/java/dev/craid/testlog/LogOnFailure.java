package dev.craid.testlog;

import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;
import org.junit.platform.engine.TestExecutionResult;
import org.junit.platform.engine.support.descriptor.ClassSource;
import org.junit.platform.launcher.TestExecutionListener;
import org.junit.platform.launcher.TestIdentifier;
import org.junit.platform.launcher.TestPlan;

/**
 * Sends what any thread prints to a file for each test class, and shows a test's part of it if that
 * test fails. JUnit finds this listener by itself, for every engine. A JVM runs one test at a time.
 */
public final class LogOnFailure implements TestExecutionListener {
  private static final Path FOLDER = Path.of("target", "test-logs");

  /** Stays after the run, for threads that outlive their tests, and serves the JVM's next run. */
  private static final class Capture extends PrintStream {
    final PrintStream console = System.err;
    final LogFile log;

    Capture(LogFile log) {
      super(log, true, StandardCharsets.UTF_8);
      this.log = log;
    }
  }

  private final Map<TestIdentifier, LogFile.Mark> starts = new ConcurrentHashMap<>();
  private @Nullable Capture capture;

  @Override
  public void testPlanExecutionStarted(TestPlan plan) {
    if (!plan.getConfigurationParameters().getBoolean("craid.showLogs").orElse(false)) {
      capture = System.err instanceof Capture earlier ? earlier : new Capture(new LogFile());
      System.setOut(capture);
      System.setErr(capture);
    }
  }

  @Override
  public void executionStarted(TestIdentifier test) {
    if (capture == null || test.getParentId().isEmpty()) {
      return;
    }
    if (test.getUniqueIdObject().getSegments().size() == 2) {
      String name =
          test.getSource().orElse(null) instanceof ClassSource source
              ? source.getClassName()
              : test.getDisplayName();
      capture.log.switchTo(FOLDER.resolve(name + ".log"));
    }
    capture.println("=== " + test.getLegacyReportingName());
    starts.put(test, capture.log.mark());
  }

  @Override
  public void executionFinished(TestIdentifier test, TestExecutionResult result) {
    LogFile.Mark start = starts.remove(test);
    if (capture == null || start == null) {
      return;
    }
    String name = test.getLegacyReportingName();
    PrintStream console = capture.console;
    switch (result.getStatus()) {
      case SUCCESSFUL -> {}
      case ABORTED ->
          result
              .getThrowable()
              .map(Throwable::getMessage)
              .ifPresent(reason -> console.println("Skipped " + name + ": " + reason));
      case FAILED ->
          console.printf("--- The log of %s, from %s%n%s%n", name, start.file(), start.textSince());
    }
  }
}
