package dev.craid.tools.scratch;

import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;

/** Waits for something in another process, which cannot notify this one. */
public final class Poll {
  private static final Duration INTERVAL = Duration.ofMillis(25);

  /** Throws to give up. */
  @FunctionalInterface
  public interface Condition {
    boolean holds() throws IOException;
  }

  private Poll() {}

  public static void until(String what, Duration limit, Condition condition)
      throws IOException, InterruptedException {
    long startNanos = Clock.SYSTEM.nanos();
    while (!condition.holds()) {
      if (Clock.SYSTEM.nanos() - startNanos > limit.toNanos()) {
        throw new IOException("waited " + limit.toSeconds() + " s in vain for " + what);
      }
      Thread.sleep(INTERVAL);
    }
  }
}
