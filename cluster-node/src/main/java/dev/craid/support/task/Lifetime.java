package dev.craid.support.task;

import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** How long some work on an array may go on. Any thread may end it, and the first cause counts. */
public class Lifetime {
  private final CompletableFuture<Exception> ended = new CompletableFuture<>();
  private final Clock clock;

  public Lifetime(Clock clock) {
    this.clock = clock;
  }

  public Clock clock() {
    return clock;
  }

  /** A worker, not yet started, whose fatal failures end this lifetime. */
  public Worker worker(String name, Job job) {
    return new Worker(clock, name, job, this::endsWith);
  }

  /** Never blocks. */
  public void end(Exception cause) {
    ended.complete(cause);
  }

  public boolean isOver() {
    return ended.isDone();
  }

  /** For workers: ends the lifetime if nothing can go on after the failure. */
  public boolean endsWith(Exception failure) {
    if (failure instanceof RuntimeException) {
      end(failure);
    }
    return isOver();
  }

  public void requireAlive() throws Refusal {
    if (isOver()) {
      throw Refusal.unavailable("this node has left the array: " + ended.join().getMessage());
    }
  }

  /** The action must not block. */
  public void onEnd(Consumer<Exception> action) {
    var _ = ended.thenAccept(action);
  }

  public Exception awaitEnd() throws IOException {
    return Waits.get(ended);
  }
}
