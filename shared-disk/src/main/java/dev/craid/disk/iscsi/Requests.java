package dev.craid.disk.iscsi;

import dev.craid.disk.IoLoop;
import dev.craid.disk.NoSpaceException;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.WriteInDoubtException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Carries reads, writes and flushes from one connection to the next. Runs on the home loop.
 *
 * <p>Requests are held from the loss of a connection until {@link #resume}. A write that was sent
 * and not answered is in doubt, and the session drains the target before it resumes. If such a
 * write fails before that, whatever the cause, its failure says so.
 */
final class Requests {
  private static final long RETRY_DELAY_MILLIS = 20;
  private static final int MEDIUM_RETRIES = 5;

  /** What a request does to the target's cache. */
  enum Effect {
    READ,
    CACHED_WRITE,
    FUA_WRITE,
    /** A write that is to be durable, by a command that has no FUA bit. */
    SYNCED_WRITE,
    FLUSH
  }

  /** The end of a request, on the home loop. */
  interface Outcome {
    void ended(@Nullable IOException failure);
  }

  /** The target does not know the command, or rejects one of its fields. */
  static final class IllegalRequestException extends IOException {
    private static final long serialVersionUID = 1L;

    IllegalRequestException(String message) {
      super(message);
    }
  }

  private static final class Request {
    final Command command;
    final Effect effect;
    final Outcome outcome;
    int setbacks;
    long firstSetbackNanos;
    long coveredWrites;
    int mediumErrors;
    String lastSetback = "";
    @Nullable CompletableFuture<Boolean> settled;

    Request(Command command, Effect effect, Outcome outcome) {
      this.command = command;
      this.effect = effect;
      this.outcome = outcome;
    }

    void fail(IOException cause) {
      outcome.ended(
          settled == null || settled.isDone()
              ? cause
              : new WriteInDoubtException(
                  String.valueOf(cause.getMessage()), settled.minimalCompletionStage()));
    }
  }

  private final String address;
  private final IoLoop home;
  private final Duration limit;
  private final BooleanSupplier onConflict;
  private List<Request> held = new ArrayList<>();
  private @Nullable Connection connection;
  private @Nullable IOException refusal;
  private boolean ended;
  private long cachedWrites;
  private long flushedWrites;
  private boolean cacheInDoubt;
  private int sent;
  private volatile boolean busy;
  private volatile CompletableFuture<Boolean> settled = CompletableFuture.completedFuture(true);
  private volatile boolean honoursFua;

  /** The last argument is told when the target denies us, and says whether that is a fence. */
  Requests(String address, IoLoop home, Duration limit, BooleanSupplier onConflict) {
    this.address = address;
    this.home = home;
    this.limit = limit;
    this.onConflict = onConflict;
  }

  /** Whether the connection has any request. Any thread. */
  boolean isBusy() {
    return busy;
  }

  /** Any thread. */
  boolean hasWritesInDoubt() {
    return !settled.isDone();
  }

  /** Any thread, while requests are held. */
  void drained() {
    settled.complete(true);
  }

  /** Any thread. */
  void honoursFua(boolean value) {
    honoursFua = value;
  }

  void submit(Command command, Effect effect, Outcome outcome) {
    dispatch(new Request(command, effect, outcome));
  }

  void suspend() {
    connection = null;
  }

  void resume(Connection next, boolean cacheKept) {
    if (ended) {
      return;
    }
    connection = next;
    refusal = null;
    cacheInDoubt |= !cacheKept && cachedWrites > flushedWrites;
    for (Request request : takeHeld()) {
      // One that breaks every connection must not go round for ever.
      if (request.setbacks > 1 && isOverdue(request)) {
        request.fail(new UnreachableException(address + ": " + request.lastSetback));
      } else {
        dispatch(request);
      }
    }
  }

  /** Fails what is held, and everything new until {@link #resume}. */
  void giveUp(IOException cause) {
    IOException failure = ended && refusal != null ? refusal : cause;
    refusal = failure;
    takeHeld().forEach(request -> request.fail(failure));
  }

  /** Fails everything new, for good. Requests that are sent or held are left to end. */
  void end(IOException cause) {
    if (!ended) {
      ended = true;
      refusal = cause;
    }
  }

  private void dispatch(Request request) {
    if (refusal == null && connection != null && connection.wasPreempted()) {
      var _ = onConflict.getAsBoolean(); // A control command took the only notice of it.
    }
    if (refusal != null) {
      request.fail(refusal);
    } else if (connection == null) {
      held.add(request);
    } else {
      request.coveredWrites = cachedWrites;
      send(connection, request, request.command);
    }
  }

  private void send(Connection on, Request request, Command command) {
    if (sent++ == 0) {
      busy = true;
    }
    on.send(
        command,
        false,
        reply -> {
          onReply(on, request, command, reply);
          if (--sent == 0) {
            busy = false;
          }
        });
  }

  private void onReply(Connection on, Request request, Command command, Reply reply) {
    if (reply.isDisconnected()) {
      if (reply.equals(Reply.LOST)) {
        setBack(request, "the connection is lost each time that a request is sent");
        if (command.kind() == Command.Kind.OUT) {
          if (settled.isDone()) {
            settled = new CompletableFuture<>();
          }
          request.settled = settled;
        }
      }
      held.add(request);
    } else if (reply.isGood()) {
      onGood(on, request, command, reply);
    } else if ((reply.isConflict() || reply.isPreempted()) && onConflict.getAsBoolean()) {
      dispatch(request); // It meets the refusal that the fence has just set.
    } else if (reply.isPassing() && !isOverdue(request)) {
      setBack(request, reply.describe());
      long delayMillis = reply.isAttention() && request.setbacks < 100 ? 0 : RETRY_DELAY_MILLIS;
      var _ =
          home.eventLoop().schedule(() -> dispatch(request), delayMillis, TimeUnit.MILLISECONDS);
    } else if (reply.isPassing()) {
      request.fail(new UnreachableException(address + ": " + reply.describe()));
    } else if (reply.isUnsureMediumError() && request.mediumErrors++ < MEDIUM_RETRIES) {
      dispatch(request);
    } else if (reply.isOutOfSpace()) {
      request.fail(new NoSpaceException(address + ": " + reply.describe()));
    } else if (reply.isIllegal()) {
      request.fail(new IllegalRequestException(address + ": " + reply.describe()));
    } else {
      fail(request, reply.describe());
    }
  }

  private void onGood(Connection on, Request request, Command command, Reply reply) {
    if (reply.movedBytes() != command.lengthBytes()) {
      fail(request, "the target moved only part of the data");
      return;
    }
    Effect effect = request.effect;
    if (command.kind() == Command.Kind.OUT
        && (effect == Effect.SYNCED_WRITE || (effect == Effect.FUA_WRITE && !honoursFua))) {
      // On the same connection: after a restart the write must be sent again too.
      send(on, request, Command.synchronizeCache());
      return;
    }
    if (effect == Effect.CACHED_WRITE) {
      cachedWrites++;
    } else if (effect == Effect.FLUSH) {
      flushedWrites = Math.max(flushedWrites, request.coveredWrites);
      if (cacheInDoubt) {
        cacheInDoubt = false;
        fail(request, "the target may have restarted and lost writes that were in its cache");
        return;
      }
    }
    request.outcome.ended(null);
  }

  private static void setBack(Request request, String how) {
    request.lastSetback = how;
    if (request.setbacks++ == 0) {
      request.firstSetbackNanos = System.nanoTime();
    }
  }

  private boolean isOverdue(Request request) {
    return request.setbacks > 0 && System.nanoTime() - request.firstSetbackNanos > limit.toNanos();
  }

  private void fail(Request request, String cause) {
    request.fail(new IOException(address + ": " + cause));
  }

  private List<Request> takeHeld() {
    List<Request> taken = held;
    held = new ArrayList<>();
    return taken;
  }
}
