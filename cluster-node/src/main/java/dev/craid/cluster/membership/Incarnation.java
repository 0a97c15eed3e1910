package dev.craid.cluster.membership;

import dev.craid.lock.LockException;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Job;
import dev.craid.support.task.Waits;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** The life of one join of one array. Any thread may end it, and the first cause counts. */
public final class Incarnation {
  private final CompletableFuture<Exception> ended = new CompletableFuture<>();
  private final Clock clock;

  public Incarnation(Clock clock) {
    this.clock = clock;
  }

  public Clock clock() {
    return clock;
  }

  /** A worker, not yet started, whose fatal failures end this incarnation. */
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

  /** For workers: ends the incarnation if nothing can go on after the failure. */
  public boolean endsWith(Exception failure) {
    if (failure instanceof RuntimeException || failure instanceof LockException) {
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
