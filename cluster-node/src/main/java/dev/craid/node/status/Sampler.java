package dev.craid.node.status;

import dev.craid.support.task.Step;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Shares a call that may hang among any number of viewers. At most one call runs, and none is ever
 * interrupted: an interrupt in the lock manager would end the node's incarnation.
 */
final class Sampler<T> {
  private static final Logger LOG = LoggerFactory.getLogger(Sampler.class);

  private final Clock clock;
  private final Step<T> source;
  private final Duration interval;
  private final Duration limit;
  private @Nullable CompletableFuture<Optional<T>> answer;
  private long startNanos;
  private boolean running;

  Sampler(Clock clock, Step<T> source, Duration interval, Duration limit) {
    this.clock = clock;
    this.source = source;
    this.interval = interval;
    this.limit = limit;
  }

  /** Empty if the call failed or overran its limit. While it overruns, nobody waits for it. */
  Optional<T> get() {
    return current().join();
  }

  private synchronized CompletableFuture<Optional<T>> current() {
    if (answer == null || (!running && clock.since(startNanos).compareTo(interval) >= 0)) {
      var next = new CompletableFuture<Optional<T>>();
      answer =
          next.completeOnTimeout(
              Optional.empty(), clock.realTime(limit).toNanos(), TimeUnit.NANOSECONDS);
      startNanos = clock.nanos();
      running = true;
      Thread.ofVirtual().name("status-sample").start(() -> sample(next));
    }
    return answer;
  }

  private void sample(CompletableFuture<Optional<T>> next) {
    Optional<T> result = Optional.empty();
    try {
      result = Optional.of(source.run());
    } catch (IOException e) {
      LOG.debug("the status page goes without: {}", e.getMessage());
    } finally {
      synchronized (this) {
        running = false;
        next.complete(result);
      }
    }
  }
}
