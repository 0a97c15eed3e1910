package dev.craid.support.task;

import dev.craid.disk.BlockingIo;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.function.Function;

/** Waiting, with every way of failing turned into an {@link IOException}. */
public final class Waits {
  private Waits() {}

  public static <T> T get(Future<T> future) throws IOException {
    return BlockingIo.resultOf(future);
  }

  /** Runs the job for all items at once. Returns or throws only when every one has ended. */
  public static <T> void forEach(Collection<T> items, Function<T, Job> job) throws IOException {
    var running = new ArrayList<Future<Boolean>>();
    try (ExecutorService threads = Executors.newVirtualThreadPerTaskExecutor()) {
      for (T item : items) {
        running.add(
            threads.submit(
                () -> {
                  job.apply(item).run();
                  return true;
                }));
      }
    }
    all(running);
  }

  /** Waits for every one, and then throws the first failure. */
  public static void all(Collection<? extends Future<?>> futures) throws IOException {
    IOException first = null;
    for (Future<?> each : futures) {
      try {
        get(each);
      } catch (IOException e) {
        first = first == null ? e : first;
      }
    }
    if (first != null) {
      throw first;
    }
  }

  /** Keeps the thread's interrupt for its caller to see. */
  public static InterruptedIOException interrupted() {
    Thread.currentThread().interrupt();
    return new InterruptedIOException("interrupted");
  }
}
