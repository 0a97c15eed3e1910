package dev.craid.simulator.report;

import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;

/** What happened in one cluster, and the first thing that should not have. */
public final class Timeline {
  /** A broken promise. Two runs have failed alike if their kinds are equal. */
  public record Finding(String kind, String text) {}

  private static final int KEPT = 20_000;

  /** A line. Details are left out of the short timeline. */
  private record Entry(long nanos, boolean detail, Supplier<String> text) {}

  private final long startNanos = System.nanoTime();
  private final Deque<Entry> entries = new ArrayDeque<>();
  private volatile Finding finding;
  private boolean ended;

  public void note(String text) {
    add(false, () -> text);
  }

  public void detail(Supplier<String> text) {
    add(true, text);
  }

  public synchronized void find(String kind, String text) {
    if (finding == null && !ended) {
      note("FOUND " + kind + ": " + text);
      finding = new Finding(kind, text);
    }
  }

  public Optional<Finding> finding() {
    return Optional.ofNullable(finding);
  }

  /** What follows is the cluster's dismantling. */
  public synchronized void end() {
    ended = true;
  }

  public synchronized List<String> lines(boolean withDetails) {
    return entries.stream()
        .filter(entry -> withDetails || !entry.detail())
        .map(entry -> "%8.3f %s".formatted(entry.nanos() / 1e9, entry.text().get()))
        .toList();
  }

  private synchronized void add(boolean detail, Supplier<String> text) {
    if (finding == null && !ended) {
      if (entries.size() == KEPT) {
        entries.removeFirst();
      }
      entries.add(new Entry(System.nanoTime() - startNanos, detail, text));
    }
  }
}
