package dev.craid.cluster.membership;

import dev.craid.lock.LockException;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** The life of one join of one array. Any thread may end it, and the first cause counts. */
public final class Incarnation {
  private final CompletableFuture<Exception> ended = new CompletableFuture<>();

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
