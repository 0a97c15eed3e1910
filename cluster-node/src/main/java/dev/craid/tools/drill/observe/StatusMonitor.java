package dev.craid.tools.drill.observe;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.Node;
import dev.craid.proto.NodeState;
import dev.craid.proto.NodeStatus;
import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.judge.Fences;
import dev.craid.tools.drill.judge.Problem;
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
public final class StatusMonitor implements Fences, AutoCloseable {
  private static final Duration CALL_LIMIT = Duration.ofSeconds(3);
  private static final Duration PAUSE_PER_NODE = Duration.ofMillis(40);

  /** What a node that served the array and held its lease said, no earlier than it was asked. */
  public record NodeView(String node, long askedNanos, Array array) {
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

    public boolean lists(long incarnation) {
      return array.getNodesList().stream().anyMatch(e -> e.getIncarnation() == incarnation);
    }
  }

  /** Hears that a node was fenced by one that carried on. */
  public interface StatusListener {
    void fenced(String node, long atNanos);

    /** The node lost its place, and another kept its own or started anew and so went on alone. */
    void outlived(String node, long lastSeenNanos, long atNanos);
  }

  private final DrillCluster cluster;
  private final Map<String, NodeView> views = new ConcurrentHashMap<>();
  private volatile boolean closed;

  public StatusMonitor(DrillCluster cluster) {
    this.cluster = cluster;
  }

  public void start(StatusListener listener) {
    for (DrillNode node : cluster.nodes) {
      Thread.ofVirtual().name("monitor").start(() -> follow(node, listener));
    }
  }

  public Optional<NodeView> view(String node, long sinceNanos) {
    return Optional.ofNullable(views.get(node)).filter(view -> view.askedNanos() - sinceNanos >= 0);
  }

  public List<NodeView> views(long sinceNanos) {
    return views.values().stream().filter(view -> view.askedNanos() - sinceNanos >= 0).toList();
  }

  /** The node's incarnation when it last served. */
  public long incarnation(DrillNode node) {
    NodeView last = views.get(node.name);
    return last == null ? 0 : last.incarnation();
  }

  @Override
  public boolean knowsFenced(String observer, String node, long sinceNanos) {
    Optional<Long> successor = view(node, sinceNanos).map(NodeView::incarnation);
    return view(observer, sinceNanos)
        .filter(
            view ->
                view.entriesOf(node).stream()
                    .allMatch(entry -> successor.equals(Optional.of(entry.getIncarnation()))))
        .isPresent();
  }

  @Override
  public boolean memberLostSince(long sinceNanos) {
    return cluster.memberTrouble.since(sinceNanos) || cluster.targetTrouble.since(sinceNanos);
  }

  private void follow(DrillNode node, StatusListener listener) {
    var companions = new HashSet<String>();
    NodeView previous = null;
    long incarnation = 0;
    try {
      while (!closed) {
        NodeView view = ask(node);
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
          for (DrillNode other : cluster.nodes) {
            List<Node> entries = view.entriesOf(other.name);
            if (entries.isEmpty() && companions.remove(other.name)) {
              cluster.note(node.name + " goes on without " + other.name);
              listener.fenced(other.name, view.askedNanos());
            } else if (entries.stream().anyMatch(entry -> isServing(view, entry))) {
              companions.add(other.name);
            }
          }
          views.put(node.name, view);
        }
        Thread.sleep(PAUSE_PER_NODE.multipliedBy(cluster.nodes.size()));
      }
    } catch (InterruptedException | RuntimeException e) {
      cluster.findings.ended(e);
    }
  }

  private boolean anotherStarted(DrillNode node, long sinceNanos) {
    return cluster.nodes.stream()
        .anyMatch(other -> !other.equals(node) && other.starting.since(sinceNanos));
  }

  private static boolean isServing(NodeView view, Node entry) {
    return entry.getState() == NodeState.NODE_STATE_LIVE && takesPart(view, entry);
  }

  private static boolean takesPart(NodeView view, Node entry) {
    return entry.hasSlot() || !view.array().getOwner().isEmpty();
  }

  private @Nullable NodeView ask(DrillNode node) {
    long askedNanos = Clock.SYSTEM.nanos();
    if (!node.process.isRunning()) {
      if (!closed && !node.trouble.since(askedNanos)) {
        cluster.findings.add(
            Problem.Category.OTHER, node.name + " has ended, though no fault hit it");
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
      return serves ? new NodeView(node.name, askedNanos, status.getArrays(0)) : null;
    } catch (IOException | StatusRuntimeException _) {
      return null;
    }
  }

  @Override
  public void close() {
    closed = true;
  }
}
