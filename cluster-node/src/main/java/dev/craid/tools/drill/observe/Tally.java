package dev.craid.tools.drill.observe;

import dev.craid.support.time.Clock;
import java.time.Duration;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** The figures of the scenario that is running. */
public final class Tally {
  /** The longest of some times, if there was one. */
  public static final class Longest {
    private final AtomicLong nanos = new AtomicLong(-1);

    public void since(long startNanos) {
      nanos.accumulateAndGet(Clock.SYSTEM.nanos() - startNanos, Math::max);
    }

    public @Nullable Duration take() {
      long longest = nanos.getAndSet(-1);
      return longest < 0 ? null : Duration.ofNanos(longest);
    }
  }

  public final Longest survivorStall = new Longest();
  public final Longest outageStall = new Longest();
  public final Longest toFence = new Longest();
  public final Longest toRedundancy = new Longest();
  private final Map<String, Integer> faults = new TreeMap<>();

  public synchronized void count(String fault) {
    faults.merge(fault, 1, Integer::sum);
  }

  public synchronized Map<String, Integer> takeFaults() {
    var taken = new TreeMap<>(faults);
    faults.clear();
    return taken;
  }
}
