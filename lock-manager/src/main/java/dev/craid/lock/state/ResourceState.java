package dev.craid.lock.state;

import dev.craid.lock.state.Transition.Outcome;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * One resource, and DLM's rules for changing it. Equal states behave alike, so a model checker can
 * use them as keys.
 *
 * <p>Every function keeps these invariants: granted modes are pairwise compatible; an owner has at
 * most one queued request; and the first queued request cannot be granted yet.
 *
 * @param granted the mode that each owner holds, also while it waits for a conversion
 * @param converting queued conversions, oldest first
 * @param waiting queued requests of owners that hold nothing, oldest first
 */
public record ResourceState(
    Map<Long, LockMode> granted,
    List<LockRequest> converting,
    List<LockRequest> waiting,
    ValueBlock value) {

  public static final ResourceState EMPTY =
      new ResourceState(Map.of(), List.of(), List.of(), ValueBlock.ZERO);

  public ResourceState {
    granted = Collections.unmodifiableMap(new TreeMap<>(granted));
    converting = List.copyOf(converting);
    waiting = List.copyOf(waiting);
  }

  /** The mode that {@code owner} holds, or null if it holds no lock. */
  public @Nullable LockMode grantedTo(long owner) {
    return granted.get(owner);
  }

  /** The mode that {@code owner} waits for, or null. */
  public @Nullable LockMode requestedBy(long owner) {
    return queued().filter(r -> r.owner() == owner).findAny().map(LockRequest::mode).orElse(null);
  }

  /** Everyone who holds or waits for a lock, in ascending order. */
  public Set<Long> owners() {
    var owners = new TreeSet<>(granted.keySet());
    waiting.forEach(request -> owners.add(request.owner()));
    return owners;
  }

  /** The queued requests that conflict with the mode that {@code owner} holds. */
  public List<LockRequest> blockedBy(long owner) {
    LockMode held = granted.getOrDefault(owner, LockMode.NL);
    return queued().filter(r -> r.owner() != owner && !held.isCompatibleWith(r.mode())).toList();
  }

  /**
   * The owners who have news since {@code before}: a grant, or one more request that they block.
   */
  public List<Long> ownersToWake(ResourceState before) {
    return granted.keySet().stream()
        .filter(
            owner ->
                (before.requestedBy(owner) != null && requestedBy(owner) == null)
                    || !before.blockedBy(owner).containsAll(blockedBy(owner)))
        .toList();
  }

  /**
   * Converts a lock. An owner that has none starts from NL. A conversion that fits the other
   * granted modes overtakes the queues.
   *
   * @param newValue stored if this conversion stores; null leaves the value block alone
   */
  public Transition convert(LockRequest request, boolean noQueue, @Nullable ValueBlock newValue) {
    long owner = request.owner();
    if (requestedBy(owner) != null) {
      throw new IllegalStateException("owner " + owner + " already has a queued request");
    }
    LockMode held = granted.getOrDefault(owner, LockMode.NL);
    var draft = new Draft(this);
    if (draft.fits(request)) {
      if (newValue != null && held.storesValueGoingTo(request.mode())) {
        draft.value = newValue;
      }
      draft.granted.put(owner, request.mode());
      return new Transition(Outcome.GRANTED, draft.settle());
    }
    if (noQueue) {
      return new Transition(Outcome.WOULD_BLOCK, this);
    }
    if (converting.stream().anyMatch(earlier -> !held.isCompatibleWith(earlier.mode()))) {
      return new Transition(Outcome.DEADLOCK, this);
    }
    draft.granted.put(owner, held);
    draft.converting.add(request);
    return new Transition(Outcome.QUEUED, draft.settle());
  }

  /** Asks for a new lock, which overtakes nobody. NL is granted at once, as with EXPEDITE. */
  public Transition acquire(LockRequest request, boolean noQueue) {
    if (owners().contains(request.owner())) {
      throw new IllegalStateException("owner " + request.owner() + " already has a lock");
    }
    var draft = new Draft(this);
    boolean nobodyAhead = converting.isEmpty() && waiting.isEmpty();
    if (request.mode() == LockMode.NL || (nobodyAhead && draft.fits(request))) {
      draft.granted.put(request.owner(), request.mode());
      return new Transition(Outcome.GRANTED, draft.settle());
    }
    if (noQueue) {
      return new Transition(Outcome.WOULD_BLOCK, this);
    }
    draft.waiting.add(request);
    return new Transition(Outcome.QUEUED, draft.settle());
  }

  /** Withdraws the owner's queued request, if it has one. Its held mode stays. */
  public ResourceState cancel(long owner) {
    var draft = new Draft(this);
    draft.dequeue(owner);
    return draft.settle();
  }

  /** Removes the owner's lock and request, storing {@code newValue} if it held PW or EX. */
  public ResourceState unlock(long owner, @Nullable ValueBlock newValue) {
    var draft = new Draft(this);
    draft.dequeue(owner);
    LockMode held = draft.granted.remove(owner);
    if (held != null && held.isWriter() && newValue != null) {
      draft.value = newValue;
    }
    return draft.settle();
  }

  /** Removes a fenced owner. If it held PW or EX, the value keeps its bytes but is not valid. */
  public ResourceState purge(long owner) {
    return unlock(owner, value.invalidated());
  }

  private Stream<LockRequest> queued() {
    return Stream.concat(converting.stream(), waiting.stream());
  }

  /** A mutable copy that lives for one transition. */
  private static final class Draft {
    final Map<Long, LockMode> granted;
    final List<LockRequest> converting;
    final List<LockRequest> waiting;
    ValueBlock value;

    Draft(ResourceState from) {
      granted = new TreeMap<>(from.granted);
      converting = new ArrayList<>(from.converting);
      waiting = new ArrayList<>(from.waiting);
      value = from.value;
    }

    boolean fits(LockRequest request) {
      return granted.entrySet().stream()
          .allMatch(
              held ->
                  held.getKey() == request.owner()
                      || held.getValue().isCompatibleWith(request.mode()));
    }

    void dequeue(long owner) {
      converting.removeIf(request -> request.owner() == owner);
      waiting.removeIf(request -> request.owner() == owner);
    }

    /** Grants from the front of the queues, conversions first, until one does not fit. */
    ResourceState settle() {
      while (true) {
        List<LockRequest> queue = converting.isEmpty() ? waiting : converting;
        if (queue.isEmpty() || !fits(queue.getFirst())) {
          return new ResourceState(granted, converting, waiting, value);
        }
        LockRequest next = queue.removeFirst();
        granted.put(next.owner(), next.mode());
      }
    }
  }
}
