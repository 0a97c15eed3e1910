package dev.craid.drill;

import java.time.Duration;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** The figures of the scenario that is running. */
final class Tally {
  /** The longest of some times, if there was one. */
  static final class Longest {
    private final AtomicLong nanos = new AtomicLong(-1);

    void since(long startNanos) {
      nanos.accumulateAndGet(System.nanoTime() - startNanos, Math::max);
    }

    @Nullable Duration take() {
      long longest = nanos.getAndSet(-1);
      return longest < 0 ? null : Duration.ofNanos(longest);
    }
  }

  final Longest survivorStall = new Longest();
  final Longest outageStall = new Longest();
  final Longest toFence = new Longest();
  final Longest toRedundancy = new Longest();
  private final Map<String, Integer> faults = new TreeMap<>();

  synchronized void count(String fault) {
    faults.merge(fault, 1, Integer::sum);
  }

  synchronized Map<String, Integer> takeFaults() {
    var taken = new TreeMap<>(faults);
    faults.clear();
    return taken;
  }
}
