package dev.craid.testlog;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assertions.fail;
import static org.junit.jupiter.api.Assumptions.abort;
import static org.junit.platform.engine.discovery.DiscoverySelectors.selectClass;

import java.io.ByteArrayOutputStream;
import java.io.PrintStream;
import java.nio.file.Path;
import net.jqwik.api.Example;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.platform.launcher.core.LauncherDiscoveryRequestBuilder;
import org.junit.platform.launcher.core.LauncherFactory;

/** Runs small suites in launchers of their own. Maven does not run nested classes by itself. */
class LogOnFailureTest {
  static class Mixed {
    @Test
    void passes() {
      System.out.println("chatter");
      System.err.println("chatter");
    }

    @Test
    void fails() throws InterruptedException {
      System.out.println("from the test");
      Thread.ofVirtual().start(() -> System.err.println("from another thread")).join();
      fail();
    }

    @Test
    void skips() {
      System.out.println("chatter");
      abort("no tool");
    }
  }

  static class BrokenSetUp {
    @BeforeAll
    static void setUp() {
      System.out.println("from the set-up");
      fail();
    }

    @Test
    void neverRuns() {}
  }

  static class Jqwik {
    @Example
    boolean fails() {
      System.out.println("from a property");
      return false;
    }
  }

  @Test
  void onlyFailuresShowTheirLogs() {
    assertThat(console(false, Mixed.class, BrokenSetUp.class, Jqwik.class))
        .contains("from the test", "from another thread", "from the set-up", "from a property")
        .contains("Skipped skips(): no tool")
        .doesNotContain("chatter");
    assertThat(Path.of("target/test-logs", Mixed.class.getName() + ".log"))
        .content()
        .contains("chatter");
  }

  @Test
  void everythingShowsOnRequest() {
    assertThat(console(true, Mixed.class)).contains("chatter");
  }

  /** One run for each class, as in Maven's forks. */
  private static String console(boolean showLogs, Class<?>... suites) {
    PrintStream out = System.out;
    PrintStream err = System.err;
    var console = new ByteArrayOutputStream();
    System.setErr(new PrintStream(console, true, UTF_8));
    System.setOut(System.err);
    try {
      for (Class<?> suite : suites) {
        LauncherFactory.create()
            .execute(
                LauncherDiscoveryRequestBuilder.request()
                    .selectors(selectClass(suite))
                    .configurationParameter("craid.showLogs", String.valueOf(showLogs))
                    .build());
      }
    } finally {
      System.setOut(out);
      System.setErr(err);
    }
    return console.toString(UTF_8);
  }
}
