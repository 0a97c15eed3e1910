package dev.craid.lock;

import dev.craid.lock.Store.Freshness;
import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.LockRequest;
import dev.craid.lock.state.ResourceState;
import dev.craid.lock.state.Transition;
import dev.craid.lock.state.Transition.Outcome;
import dev.craid.lock.state.ValueBlock;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One member's lock on one resource. It belongs to the member and not to a thread, and takes one
 * request at a time: a second one throws {@link IllegalStateException}.
 *
 * <p>A request that returns has the new mode, and one that throws has kept the old. If a grant wins
 * the race against a timeout, an interrupt or {@link #cancel}, the request returns. While ZooKeeper
 * is away, calls wait for it or for the end of the session, whatever their timeout.
 */
public final class DlmLock {
  private static final Logger log = LoggerFactory.getLogger(DlmLock.class);
  private static final long FOR_EVER = Long.MAX_VALUE;

  private final String resource;
  private final long owner;
  private final Tenure tenure;
  private final Consumer<LockException> giveUp;
  private final BlockingNotices notices = new BlockingNotices();
  private final AtomicReference<@Nullable Call> current = new AtomicReference<>();
  private final AtomicReference<@Nullable ValueBlock> valueToStore = new AtomicReference<>();
  private final AtomicReference<@Nullable Consumer<LockMode>> callback = new AtomicReference<>();

  /** Its monitor is held across each read and update, and never while waiting for a grant. */
  private final ResourceNode node;

  private volatile @Nullable LockMode held;
  private volatile ValueBlock value = ValueBlock.ZERO;
  private long tickets;

  DlmLock(
      Store store,
      LockspacePaths paths,
      String resource,
      long owner,
      Tenure tenure,
      Consumer<LockException> giveUp) {
    this.resource = resource;
    this.owner = owner;
    this.tenure = tenure;
    this.giveUp = giveUp;
    this.node =
        new ResourceNode(
            store,
            paths,
            resource,
            Guard.member(paths, owner),
            state -> notices.update(state.blockedBy(owner)));
  }

  /**
   * Converts to {@code mode}, starting from NL if we have no lock yet. An interrupt withdraws a
   * request that waits; one that need not wait, such as a release, goes through regardless.
   */
  public void convert(LockMode mode) throws LockException, InterruptedException {
    run(new Call(mode, Kind.CONVERT), FOR_EVER);
  }

  /** Like {@link #convert(LockMode)}, but gives up with {@link LockTimeoutException}. */
  public void convert(LockMode mode, Duration timeout) throws LockException, InterruptedException {
    run(new Call(mode, Kind.CONVERT), TimeUnit.NANOSECONDS.convert(timeout));
  }

  /** Converts only if that needs no wait: DLM's NOQUEUE. */
  public boolean tryConvert(LockMode mode) throws LockException, InterruptedException {
    return run(new Call(mode, Kind.CONVERT_NO_QUEUE), FOR_EVER);
  }

  /** Asks for a new lock, which unlike a conversion waits behind every queued request. */
  public void acquire(LockMode mode) throws LockException, InterruptedException {
    run(new Call(mode, Kind.ACQUIRE), FOR_EVER);
  }

  /**
   * Makes the request in progress, if any, end with {@link LockCancelledException}. Never waits.
   */
  public void cancel() {
    Call call = current.get();
    if (call != null) {
      call.cancelled = true;
      tenure.doorbell().raise();
    }
  }

  /** Gives up the lock altogether. From PW or EX this stores a value that was set. */
  public void unlock() throws LockException {
    begin(new Call(LockMode.NL, Kind.CONVERT));
    try {
      ValueBlock toStore = mode().isWriter() ? valueToStore.get() : null;
      update(state -> state.unlock(owner, toStore));
      valueToStore.compareAndSet(toStore, null);
      held = null;
    } finally {
      end();
    }
  }

  /** The mode that the last finished request left us with; NL if we have no lock. */
  public LockMode mode() {
    LockMode mode = held;
    return mode == null ? LockMode.NL : mode;
  }

  /**
   * Sets up to 64 bytes for the next conversion or unlock that stores: from PW or EX, bar PW to EX.
   */
  public void setValue(byte[] bytes) {
    valueToStore.set(ValueBlock.of(bytes));
  }

  /** The value block as returned by the last conversion that reads it. */
  public ValueBlock value() {
    return value;
  }

  /**
   * Calls {@code onBlocking} with the wanted mode, once for each queued request that our mode
   * blocks, including those already queued. Calls come in order on a virtual thread of this lock's
   * own, and may block or convert. A later callback replaces this one.
   */
  public void onBlocking(Consumer<LockMode> onBlocking) {
    if (callback.getAndSet(onBlocking) == null) {
      Thread.ofVirtual().name("lock-blocking").start(this::deliverNotices);
    }
  }

  @Override
  public String toString() {
    return "lock " + Names.quote(resource);
  }

  /** Part of a clean leave. The tenure has ended, so no update can follow this one. */
  void releaseForLeave() throws LockException {
    synchronized (node) {
      if (node.cached().owners().contains(owner)) {
        node.update(state -> state.unlock(owner, null));
      }
      held = null;
    }
  }

  private boolean run(Call call, long timeoutNanos) throws LockException, InterruptedException {
    begin(call);
    try {
      long startNanos = System.nanoTime();
      long rings = tenure.doorbell().count();
      ResourceState state = update(call::applyTo);
      switch (call.outcome) {
        case GRANTED -> {}
        case QUEUED -> state = awaitGrant(call, rings, startNanos, timeoutNanos);
        case WOULD_BLOCK -> {
          return false;
        }
        case DEADLOCK ->
            throw new DeadlockException(
                "converting %s from %s to %s would deadlock: convert down first"
                    .formatted(this, mode(), call.wanted));
      }
      finish(call, state);
      return true;
    } finally {
      end();
    }
  }

  private void end() {
    current.set(null);
    if (callback.get() != null && notices.hasNews()) {
      tenure.doorbell().raise();
    }
  }

  private void begin(Call call) throws SessionLostException {
    tenure.require();
    if (!current.compareAndSet(null, call)) {
      throw new IllegalStateException(this + " already has a request in progress");
    }
    call.from = held;
    call.toStore = valueToStore.get();
    call.ticket = ++tickets;
    if (call.kind == Kind.ACQUIRE && call.from != null) {
      end();
      throw new IllegalStateException(this + " is already held: convert it instead");
    }
  }

  private void finish(Call call, ResourceState state) throws SessionLostException {
    if (state.grantedTo(owner) != call.wanted) {
      throw purged();
    }
    if (mode().storesValueGoingTo(call.wanted)) {
      valueToStore.compareAndSet(call.toStore, null);
    } else if (mode().readsValueGoingTo(call.wanted)) {
      value = state.value();
    }
    held = call.wanted;
  }

  private ResourceState awaitGrant(Call call, long rings, long startNanos, long timeoutNanos)
      throws LockException, InterruptedException {
    ChangeCount doorbell = tenure.doorbell();
    try {
      long leftNanos = timeoutNanos;
      while (!call.cancelled && leftNanos > 0 && doorbell.await(rings, leftNanos)) {
        rings = doorbell.count();
        ResourceState state = refresh();
        if (state.requestedBy(owner) == null) {
          return state;
        }
        leftNanos = timeoutNanos - (System.nanoTime() - startNanos);
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
    ResourceState state = withdraw();
    if (state.grantedTo(owner) == call.wanted) {
      return state;
    }
    if (Thread.interrupted()) {
      throw new InterruptedException();
    }
    String request = "the request for " + call.wanted + " on " + this;
    throw call.cancelled
        ? new LockCancelledException(request + " was cancelled")
        : new LockTimeoutException(
            request + " was not granted within " + timeoutNanos / 1_000_000 + " ms");
  }

  private ResourceState withdraw() throws LockException {
    ResourceState state = update(before -> before.cancel(owner));
    if (held == null && state.grantedTo(owner) == LockMode.NL) {
      held = LockMode.NL;
    }
    return state;
  }

  private ResourceState update(UnaryOperator<ResourceState> change) throws LockException {
    return useNode(() -> node.update(change));
  }

  private ResourceState refresh() throws LockException {
    return useNode(() -> node.read(Freshness.LOCAL));
  }

  /** After a failure we cannot say what we hold, so the whole membership is given up. */
  private ResourceState useNode(NodeAction action) throws LockException {
    try {
      synchronized (node) {
        tenure.require();
        return action.run();
      }
    } catch (LockException e) {
      giveUp.accept(e);
      throw e;
    }
  }

  private SessionLostException purged() {
    var e = new SessionLostException("membership has ended: our " + this + " was purged");
    giveUp.accept(e);
    return e;
  }

  private void deliverNotices() {
    try {
      while (true) {
        long rings = tenure.doorbell().count();
        // Decided under the node's monitor: the ring may overtake the reply to our own conversion.
        useNode(
            () ->
                node.cached().granted().getOrDefault(owner, LockMode.NL) == LockMode.NL
                    ? node.cached()
                    : node.read(Freshness.LOCAL));
        while (tenure.lasts() && deliverOneNotice()) {
          Thread.interrupted(); // A flag that the callback left set is not meant for us.
        }
        tenure.doorbell().await(rings);
      }
    } catch (LockException | InterruptedException e) {
      log.debug("no more blocking callbacks for {}: {}", this, e.toString());
    }
  }

  /**
   * Waits out our own request, so that a callback sees the mode that blocks, and can convert it.
   */
  private boolean deliverOneNotice() {
    Call call = current.get();
    if (call != null && !isStillQueued()) {
      return false;
    }
    Optional<LockRequest> blocked = notices.take();
    Consumer<LockMode> onBlocking = callback.get();
    if (blocked.isEmpty() || onBlocking == null) {
      return false;
    }
    try {
      onBlocking.accept(blocked.get().mode());
    } catch (RuntimeException e) {
      log.error("the blocking callback of {} failed", this, e);
    }
    return true;
  }

  private boolean isStillQueued() {
    synchronized (node) {
      return node.cached().requestedBy(owner) != null;
    }
  }

  private interface NodeAction {
    ResourceState run() throws LockException;
  }

  private enum Kind {
    CONVERT,
    CONVERT_NO_QUEUE,
    ACQUIRE
  }

  /** One request. Only {@code cancelled} is touched by other threads. */
  private final class Call {
    final LockMode wanted;
    final Kind kind;
    @Nullable LockMode from;
    @Nullable ValueBlock toStore;
    long ticket;
    Outcome outcome = Outcome.WOULD_BLOCK;
    volatile boolean cancelled;

    Call(LockMode wanted, Kind kind) {
      this.wanted = wanted;
      this.kind = kind;
    }

    /** Only we add requests of ours, so our entry shows whether an unanswered write has landed. */
    ResourceState applyTo(ResourceState state) {
      if (state.requestedBy(owner) != null) {
        outcome = Outcome.QUEUED;
        return state;
      }
      if (state.grantedTo(owner) != from) {
        outcome = Outcome.GRANTED; // Or purged, which finish() tells apart.
        return state;
      }
      var request = new LockRequest(owner, wanted, ticket);
      Transition transition =
          kind == Kind.ACQUIRE
              ? state.acquire(request, false)
              : state.convert(request, kind == Kind.CONVERT_NO_QUEUE, toStore);
      outcome = transition.outcome();
      return transition.state();
    }
  }
}
