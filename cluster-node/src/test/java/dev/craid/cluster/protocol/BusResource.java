package dev.craid.cluster.protocol;

import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.LockRequest;
import dev.craid.lock.state.ResourceState;
import dev.craid.lock.state.Transition;
import dev.craid.lock.state.ValueBlock;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Supplier;

/** A real {@link ResourceState} that remembers where its transitions lead. One object for each. */
final class BusResource {
  static final int MAX_NODES = 4;

  /** DLM's table, with rows and columns from NL to EX. It owes nothing to {@link LockMode}. */
  private static final List<String> COMPATIBLE =
      List.of("111111", "111110", "111000", "110100", "110000", "100000");

  /** The outcome of a conversion, and the resource after it. */
  record Result(Transition.Outcome outcome, BusResource resource) {}

  private record Conversion(int node, LockMode mode, ValueBlock toStore) {}

  private record Removal(String kind, int node) {}

  final int id;
  final ResourceState state;
  private final Map<ResourceState, BusResource> known;
  private final Map<Conversion, Result> conversions = new HashMap<>();
  private final Map<Removal, BusResource> removals = new HashMap<>();
  private final int[] blocked = new int[MAX_NODES];
  private final boolean[] queued = new boolean[MAX_NODES];

  private BusResource(ResourceState state, Map<ResourceState, BusResource> known) {
    this.state = state;
    this.known = known;
    id = known.size();
    for (int node = 0; node < MAX_NODES; node++) {
      queued[node] = state.requestedBy(node) != null;
      for (LockRequest request : state.blockedBy(node)) {
        blocked[node] |= 1 << (int) request.owner();
      }
    }
    requireCompatibleGrants();
  }

  static BusResource empty() {
    var known = new HashMap<ResourceState, BusResource>();
    known.put(ResourceState.EMPTY, new BusResource(ResourceState.EMPTY, known));
    return known.get(ResourceState.EMPTY);
  }

  /** One bit for each node whose request this node's mode is in the way of. */
  int blockedBy(int node) {
    return blocked[node];
  }

  boolean isQueued(int node) {
    return queued[node];
  }

  LockMode heldBy(int node) {
    return state.granted().getOrDefault((long) node, LockMode.NL);
  }

  Result convert(int node, LockMode mode, ValueBlock toStore) {
    return conversions.computeIfAbsent(
        new Conversion(node, mode, toStore),
        _ -> {
          Transition transition = state.convert(new LockRequest(node, mode, 0), false, toStore);
          return new Result(transition.outcome(), of(transition.state()));
        });
  }

  BusResource cancel(int node) {
    return remove("cancel", node, () -> state.cancel(node));
  }

  BusResource unlock(int node) {
    return remove("unlock", node, () -> state.unlock(node, null));
  }

  BusResource purge(int node) {
    return remove("purge", node, () -> state.purge(node));
  }

  /** What a broken lock manager would do. */
  Result grantRegardless(int node, LockMode mode) {
    var granted = new TreeMap<>(state.granted());
    granted.put((long) node, mode);
    return new Result(
        Transition.Outcome.GRANTED,
        of(new ResourceState(granted, List.of(), List.of(), state.value())));
  }

  private BusResource remove(String kind, int node, Supplier<ResourceState> next) {
    return removals.computeIfAbsent(new Removal(kind, node), _ -> of(next.get()));
  }

  private BusResource of(ResourceState next) {
    return known.computeIfAbsent(next, _ -> new BusResource(next, known));
  }

  private void requireCompatibleGrants() {
    List<LockMode> order = List.of(LockMode.values());
    for (int one = 0; one < MAX_NODES; one++) {
      for (int other = 0; other < one; other++) {
        if (COMPATIBLE.get(order.indexOf(heldBy(one))).charAt(order.indexOf(heldBy(other)))
            == '0') {
          throw new AssertionError("incompatible grants " + state.granted());
        }
      }
    }
  }
}
