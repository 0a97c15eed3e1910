package dev.craid.testing;

import static org.junit.jupiter.api.Assertions.fail;
import static org.junit.jupiter.api.Assumptions.abort;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;

/** Finds the outside programs that tests need. */
public final class Tools {
  private Tools() {}

  /**
   * The program's path. Skips the test if it is not installed, or fails it under CI. A quick run
   * skips it either way.
   */
  public static String require(String program) {
    leaveOutOfQuickRun();
    var found =
        Arrays.stream((System.getenv("PATH") + ":/usr/sbin:/sbin").split(":"))
            .map(folder -> Path.of(folder, program))
            .filter(Files::isExecutable)
            .findFirst();
    need(found.isPresent(), program + " is not installed; bin/test installs it");
    return found.orElseThrow().toString();
  }

  /** Skips the test with the reason unless the condition holds, or fails it under CI. */
  public static void need(boolean condition, String reason) {
    if (condition) {
      return;
    }
    if ("true".equals(System.getenv("CI"))) {
      fail(reason);
    }
    abort(reason);
  }

  /** Without a reason, so that the run does not list every test that it leaves out. */
  private static void leaveOutOfQuickRun() {
    if (Boolean.getBoolean("craid.quick")) {
      abort();
    }
  }

  /** The top of the source tree. */
  public static Path projectRoot() {
    return Path.of(System.getProperty("craid.root")).normalize();
  }
}
