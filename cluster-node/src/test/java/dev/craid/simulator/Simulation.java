package dev.craid.simulator;

import dev.craid.simulator.nodes.Pace;
import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.report.Coverage;
import dev.craid.simulator.report.LogWatch;
import dev.craid.simulator.report.Timeline;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import java.util.stream.Stream;

/** Runs clusters side by side. */
public final class Simulation implements AutoCloseable {
  /** A cluster that broke a promise. */
  public record Failure(Plan plan, Timeline timeline) {
    private static final int TIMELINE_LINES = 40;

    public Timeline.Finding finding() {
      return timeline.finding().orElseThrow();
    }

    /** The cluster, a short timeline, and the command that runs it again. */
    @Override
    public String toString() {
      List<String> lines = timeline.lines(false);
      String numbers =
          plan.faults().stream()
              .map(fault -> String.valueOf(fault.number()))
              .collect(Collectors.joining(","));
      return "\nCluster %d (%s): %s\n%s\nTo run it again: bin/simulate --replay %d%s"
          .formatted(
              plan.seed(),
              plan.setup(),
              finding().kind(),
              String.join(
                  "\n", lines.subList(Math.max(0, lines.size() - TIMELINE_LINES), lines.size())),
              plan.seed(),
              plan.faults().size() < Plan.FAULTS ? " --only " + numbers : "");
    }
  }

  private final Pace pace = new Pace();

  private final Timeline strays = new Timeline();
  private final LogWatch log = new LogWatch(strays);
  private final List<Bench> benches;
  private final Map<Timeline, Plan> running = new ConcurrentHashMap<>();

  public Simulation(int sideBySide) {
    benches = Stream.generate(Bench::new).limit(sideBySide).toList();
  }

  /** The plans of a seed's clusters, without end. Different seeds share none. */
  public static Iterator<Plan> plans(long seed) {
    return LongStream.iterate(seed * 1_000_000, next -> next + 1).mapToObj(Plan::of).iterator();
  }

  /** Runs the plans until they run out, or until it is enough, which is asked between rounds. */
  public List<Failure> run(
      Iterator<Plan> plans,
      Coverage coverage,
      Predicate<List<Failure>> enough,
      Consumer<Failure> tell) {
    var failures = new CopyOnWriteArrayList<Failure>();
    BooleanSupplier wanted = () -> !enough.test(failures);
    Supplier<Optional<Plan>> next =
        () -> {
          synchronized (plans) {
            return wanted.getAsBoolean() && plans.hasNext()
                ? Optional.of(plans.next())
                : Optional.empty();
          }
        };
    onEachBench(
        bench -> {
          for (var plan = next.get(); plan.isPresent(); plan = next.get()) {
            var timeline = new Timeline();
            running.put(timeline, plan.get());
            bench.run(plan.get(), pace, timeline, coverage, wanted);
            running.remove(timeline);
            if (timeline.finding().isPresent()) {
              var failure = new Failure(plan.get(), timeline);
              failures.add(failure);
              tell.accept(failure);
            }
          }
        });
    return List.copyOf(failures);
  }

  /** The clusters that are running now. */
  public Map<Timeline, Plan> running() {
    return Map.copyOf(running);
  }

  /** An error that a thread of no cluster has logged. */
  public Optional<Timeline.Finding> strayError() {
    return strays.finding();
  }

  public int sideBySide() {
    return benches.size();
  }

  @Override
  public void close() {
    onEachBench(Bench::close);
    pace.close();
    log.close();
  }

  private void onEachBench(Consumer<Bench> work) {
    benches.stream()
        .map(
            bench ->
                CompletableFuture.runAsync(() -> work.accept(bench), Thread::startVirtualThread))
        .toList()
        .forEach(CompletableFuture::join);
  }
}
