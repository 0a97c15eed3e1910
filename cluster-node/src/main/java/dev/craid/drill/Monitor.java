package dev.craid.drill;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.Node;
import dev.craid.proto.NodeState;
import dev.craid.proto.NodeStatus;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/** Asks every node for its view of the array, again and again, as an operator could. */
final class Monitor implements Fences, AutoCloseable {
  private static final Duration CALL_LIMIT = Duration.ofSeconds(3);
  private static final Duration PAUSE_PER_NODE = Duration.ofMillis(40);

  /** What a node that served the array and held its lease said, no earlier than it was asked. */
  record View(String node, long askedNanos, Array array) {
    List<Node> entriesOf(String name) {
      return array.getNodesList().stream().filter(entry -> entry.getName().equals(name)).toList();
    }

    long incarnation() {
      return entriesOf(node).stream()
          .filter(entry -> entry.getState() == NodeState.NODE_STATE_LIVE)
          .mapToLong(Node::getIncarnation)
          .findFirst()
          .orElse(0);
    }

    boolean lists(long incarnation) {
      return array.getNodesList().stream().anyMatch(e -> e.getIncarnation() == incarnation);
    }
  }

  /** Hears that a node was fenced by one that carried on. */
  interface Listener {
    void fenced(String node, long atNanos);

    /** The node lost its place, and another kept its own or started anew and so went on alone. */
    void outlived(String node, long lastSeenNanos, long atNanos);
  }

  private final Rig rig;
  private final Map<String, View> views = new ConcurrentHashMap<>();
  private volatile boolean closed;

  Monitor(Rig rig) {
    this.rig = rig;
  }

  void start(Listener listener) {
    for (DrillNode node : rig.nodes) {
      Thread.ofVirtual().name("monitor").start(() -> follow(node, listener));
    }
  }

  Optional<View> view(String node, long sinceNanos) {
    return Optional.ofNullable(views.get(node)).filter(view -> view.askedNanos() - sinceNanos >= 0);
  }

  List<View> views(long sinceNanos) {
    return views.values().stream().filter(view -> view.askedNanos() - sinceNanos >= 0).toList();
  }

  /** The node's incarnation when it last served. */
  long incarnation(DrillNode node) {
    View last = views.get(node.name);
    return last == null ? 0 : last.incarnation();
  }

  @Override
  public boolean knowsFenced(String observer, String node, long sinceNanos) {
    Optional<Long> successor = view(node, sinceNanos).map(View::incarnation);
    return view(observer, sinceNanos)
        .filter(
            view ->
                view.entriesOf(node).stream()
                    .allMatch(entry -> successor.equals(Optional.of(entry.getIncarnation()))))
        .isPresent();
  }

  @Override
  public boolean memberLostSince(long sinceNanos) {
    return rig.memberTrouble.since(sinceNanos) || rig.targetTrouble.since(sinceNanos);
  }

  private void follow(DrillNode node, Listener listener) {
    var companions = new HashSet<String>();
    View previous = null;
    long incarnation = 0;
    try {
      while (!closed) {
        View view = ask(node);
        if (view != null) {
          if (view.incarnation() != incarnation) {
            incarnation = view.incarnation();
            companions.clear();
            if (previous != null && anotherStarted(node, previous.askedNanos())) {
              listener.outlived(node.name, previous.askedNanos(), view.askedNanos());
            }
          } else if (previous != null) {
            for (Node entry : previous.array().getNodesList()) {
              if (takesPart(previous, entry) && !view.lists(entry.getIncarnation())) {
                listener.outlived(entry.getName(), previous.askedNanos(), view.askedNanos());
              }
            }
          }
          previous = view;
          for (DrillNode other : rig.nodes) {
            List<Node> entries = view.entriesOf(other.name);
            if (entries.isEmpty() && companions.remove(other.name)) {
              rig.note(node.name + " goes on without " + other.name);
              listener.fenced(other.name, view.askedNanos());
            } else if (entries.stream().anyMatch(entry -> isServing(view, entry))) {
              companions.add(other.name);
            }
          }
          views.put(node.name, view);
        }
        Thread.sleep(PAUSE_PER_NODE.multipliedBy(rig.nodes.size()));
      }
    } catch (InterruptedException | RuntimeException e) {
      rig.findings.ended(e);
    }
  }

  private boolean anotherStarted(DrillNode node, long sinceNanos) {
    return rig.nodes.stream()
        .anyMatch(other -> !other.equals(node) && other.starting.since(sinceNanos));
  }

  private static boolean isServing(View view, Node entry) {
    return entry.getState() == NodeState.NODE_STATE_LIVE && takesPart(view, entry);
  }

  private static boolean takesPart(View view, Node entry) {
    return entry.hasSlot() || !view.array().getOwner().isEmpty();
  }

  private @Nullable View ask(DrillNode node) {
    long askedNanos = System.nanoTime();
    if (!node.process.isRunning()) {
      if (!closed && !node.trouble.since(askedNanos)) {
        rig.findings.add(Problem.Kind.OTHER, node.name + " has ended, though no fault hit it");
      }
      return null;
    }
    try {
      NodeStatus status = node.admin(CALL_LIMIT).getStatus(GetStatusRequest.getDefaultInstance());
      boolean serves =
          status.getLeaseValid()
              && status.getArraysCount() == 1
              && status.getArrays(0).getState() == ArrayState.ARRAY_STATE_ACTIVE
              && !node.leaving.since(askedNanos);
      return serves ? new View(node.name, askedNanos, status.getArrays(0)) : null;
    } catch (IOException | StatusRuntimeException _) {
      return null;
    }
  }

  @Override
  public void close() {
    closed = true;
  }
}
