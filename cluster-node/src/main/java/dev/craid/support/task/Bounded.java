package dev.craid.support.task;

import dev.craid.disk.UnreachableException;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Consumer;

/** Waits, for a limited time, for calls that can hang inside the kernel or on the network. */
public final class Bounded {
  // Platform threads: a native call that hangs would pin one of the few carriers of virtual ones.
  private static final ExecutorService THREADS =
      Executors.newCachedThreadPool(Thread.ofPlatform().name("bounded-", 0).daemon().factory());

  private Bounded() {}

  public static <T> T call(Clock clock, String what, Duration limit, Step<T> step)
      throws IOException {
    return call(clock, what, limit, step, _ -> {});
  }

  /** A call that overruns goes on, and its result is then given to {@code dispose}. */
  public static <T> T call(
      Clock clock, String what, Duration limit, Step<T> step, Consumer<T> dispose)
      throws IOException {
    var result = new CompletableFuture<T>();
    THREADS.execute(
        () -> {
          try {
            T value = step.run();
            if (!result.complete(value)) {
              dispose.accept(value);
            }
          } catch (IOException | RuntimeException e) {
            result.completeExceptionally(e);
          }
        });
    try {
      return Waits.get(result.orTimeout(clock.realTime(limit).toNanos(), TimeUnit.NANOSECONDS));
    } catch (IOException e) {
      if (e.getCause() instanceof TimeoutException) {
        throw new UnreachableException(
            "%s: no answer within %d ms".formatted(what, limit.toMillis()));
      }
      throw e;
    }
  }

  public static void run(Clock clock, String what, Duration limit, Job job) throws IOException {
    call(
        clock,
        what,
        limit,
        () -> {
          job.run();
          return true;
        });
  }
}
