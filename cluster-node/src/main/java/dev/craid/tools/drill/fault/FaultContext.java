package dev.craid.tools.drill.fault;

import dev.craid.proto.AdminGrpc;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.JournalMode;
import dev.craid.proto.TuneRequest;
import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.cluster.FaultPeriods;
import dev.craid.tools.drill.judge.Problem;
import dev.craid.tools.drill.observe.StatusMonitor;
import dev.craid.tools.drill.observe.Tally;
import dev.craid.tools.scratch.NbdClient;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.OptionalLong;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** What the faults share: the cluster, the right to hit a node, and admin commands. */
public final class FaultContext {
  /** Slow enough that other faults overlap a sync. */
  public static final long SYNC_BYTES_PER_SECOND = 12 << 20;

  static final ArrayRequest ARRAY = ArrayRequest.newBuilder().setArray(DrillCluster.ARRAY).build();

  private static final Duration FRESH = Duration.ofSeconds(2);
  private static final Duration RETRY_PAUSE = Duration.ofMillis(250);
  private static final Duration MEMBER_PATIENCE = Duration.ofSeconds(10);

  /** Admin calls through one node. Returns whether the goal is reached, or is run again. */
  interface Errand {
    boolean run(AdminGrpc.AdminBlockingStub admin) throws IOException;
  }

  /** A node that one fault has to itself, until it is closed. */
  record Victim(DrillNode node, FaultPeriods.FaultPeriod span) implements AutoCloseable {
    @Override
    public void close() {
      node.surging = false;
      span.close();
    }
  }

  final DrillCluster cluster;
  final StatusMonitor monitor;
  final Tally tally;

  /** Faults overlap, so an admin call may fail and nothing waits for a quiet array. */
  volatile boolean chaos;

  /** Set while chaos has a member out. */
  volatile OptionalLong memberOutSinceNanos = OptionalLong.empty();

  private final AtomicInteger turn = new AtomicInteger();
  private int wantingAll;

  public FaultContext(DrillCluster cluster, StatusMonitor monitor, Tally tally) {
    this.cluster = cluster;
    this.monitor = monitor;
    this.tally = tally;
  }

  /** Counts a fault, and returns its time. */
  long injected(String kind, String subject) {
    long nanos = Clock.SYSTEM.nanos();
    tally.count(kind);
    cluster.say("  " + kind + " " + subject);
    return nanos;
  }

  /**
   * A rebuild yields to the recovery after each node that goes, so endless node faults would starve
   * it. Once a member has been out for long, they wait here until it is back.
   */
  void yieldToRebuild() throws IOException, InterruptedException {
    while (memberOutSinceNanos.stream()
        .anyMatch(since -> Clock.SYSTEM.nanos() - since > MEMBER_PATIENCE.toNanos())) {
      cluster.pause(Duration.ofMillis(100));
    }
  }

  List<DrillNode> targets() {
    return cluster.nodes.stream().skip(cluster.settings.spareNode1() ? 1 : 0).toList();
  }

  List<DrillNode> survivors() {
    return cluster.nodes.stream().filter(node -> !node.trouble.now()).toList();
  }

  /** Null if the node is taken or spared, or is the last survivor. */
  synchronized @Nullable Victim tryClaim(DrillNode node) {
    boolean free =
        wantingAll == 0
            && targets().contains(node)
            && !node.trouble.now()
            && survivors().size() > 1;
    return free ? new Victim(node, node.trouble.begin()) : null;
  }

  /** Waits for the first of these that is free. */
  Victim claim(List<DrillNode> choices) throws IOException, InterruptedException {
    while (true) {
      for (DrillNode node : choices) {
        Victim victim = tryClaim(node);
        if (victim != null) {
          return victim;
        }
      }
      cluster.pause(Duration.ofMillis(50));
    }
  }

  Victim claimAny(Random random) throws IOException, InterruptedException {
    var choices = new ArrayList<>(targets());
    Collections.shuffle(choices, random);
    return claim(choices);
  }

  /** Any node will do while the owner is the one that is spared. */
  Victim claimOwner(Random random) throws IOException, InterruptedException {
    while (true) {
      for (StatusMonitor.NodeView view : freshViews()) {
        if (view.array().getOwner().equals(view.node())) {
          Victim victim =
              targets().contains(node(view.node()))
                  ? tryClaim(node(view.node()))
                  : claimAny(random);
          if (victim != null) {
            return victim;
          }
        }
      }
      cluster.pause(Duration.ofMillis(50));
    }
  }

  List<Victim> claimAll() throws IOException, InterruptedException {
    synchronized (this) {
      wantingAll++;
    }
    while (true) {
      synchronized (this) {
        if (survivors().size() == cluster.nodes.size()) {
          wantingAll--;
          return targets().stream().map(node -> new Victim(node, node.trouble.begin())).toList();
        }
      }
      cluster.pause(Duration.ofMillis(50));
    }
  }

  List<StatusMonitor.NodeView> freshViews() {
    return monitor.views(Clock.SYSTEM.nanos() - FRESH.toNanos()).stream()
        .filter(view -> !node(view.node()).trouble.now())
        .toList();
  }

  public DrillNode node(String name) {
    return cluster.nodes.stream().filter(node -> node.name.equals(name)).findFirst().orElseThrow();
  }

  /** Runs the errand through the survivors in turn. Only in chaos may a call fail. */
  void administer(String what, Errand errand) throws IOException, InterruptedException {
    cluster.await(
        what,
        () -> {
          List<StatusMonitor.NodeView> views = freshViews();
          if (views.isEmpty()) {
            return false;
          }
          DrillNode node = node(views.get(turn.incrementAndGet() % views.size()).node());
          try {
            if (errand.run(node.admin(cluster.patience))) {
              return true;
            }
          } catch (StatusRuntimeException e) {
            String text = "%s, through %s: %s".formatted(what, node.name, e.getMessage());
            switch (e.getStatus().getCode()) {
              case DEADLINE_EXCEEDED -> cluster.findings.add(Problem.Category.HANG, text);
              case INTERNAL -> cluster.findings.add(Problem.Category.OTHER, text);
              default -> {
                if (!chaos) {
                  throw new IOException(text, e);
                }
                cluster.note(text);
              }
            }
          }
          Thread.sleep(RETRY_PAUSE);
          return false;
        });
  }

  public void limitSyncs(long bytesPerSecond) throws IOException, InterruptedException {
    var request =
        TuneRequest.newBuilder()
            .setArray(DrillCluster.ARRAY)
            .setSyncMinBytesPerSecond(bytesPerSecond)
            .setSyncMaxBytesPerSecond(bytesPerSecond)
            .build();
    administer(
        "a sync limit", admin -> admin.tune(request).getSyncMaxBytesPerSecond() == bytesPerSecond);
  }

  public void writeBack() throws IOException, InterruptedException {
    var request =
        TuneRequest.newBuilder()
            .setArray(DrillCluster.ARRAY)
            .setJournalMode(JournalMode.JOURNAL_MODE_WRITE_BACK)
            .build();
    administer(
        "write-back", admin -> admin.tune(request).getJournalMode() == request.getJournalMode());
  }

  /** As craid wait. */
  public void awaitIdle() throws IOException, InterruptedException {
    administer(
        "all fencing and syncs to end",
        admin -> {
          admin.wait(ARRAY).forEachRemaining(_ -> {});
          return true;
        });
  }

  /** Outside chaos, times the recovery from a fault. */
  void awaitRedundancy(long faultNanos) throws IOException, InterruptedException {
    if (!chaos) {
      awaitIdle();
      tally.toRedundancy.since(faultNanos);
    }
  }

  void awaitFenced(DrillNode node, long faultNanos) throws IOException, InterruptedException {
    long incarnation = monitor.incarnation(node);
    cluster.await(
        node.name + " to be fenced",
        () -> monitor.views(faultNanos).stream().anyMatch(view -> !view.lists(incarnation)));
    if (!cluster.outage.since(faultNanos)) {
      tally.toFence.since(faultNanos);
    }
  }

  /** Starts those that do not run, and waits until all serve. */
  public void revive(List<DrillNode> nodes) throws IOException, InterruptedException {
    long sinceNanos = Clock.SYSTEM.nanos();
    var startedNanos = new HashMap<DrillNode, Long>();
    var starts = new ArrayList<FaultPeriods.FaultPeriod>();
    cluster.await(
        nodes.stream().map(node -> node.name).collect(Collectors.joining(", ", "", " to serve")),
        () -> {
          boolean all = true;
          for (DrillNode node : nodes) {
            if (!node.process.isRunning()) {
              starts.add(node.starting.begin());
              start(node, startedNanos.put(node, Clock.SYSTEM.nanos()));
            }
            all &=
                monitor.view(node.name, startedNanos.getOrDefault(node, sinceNanos)).isPresent()
                    && takesClients(node);
          }
          return all;
        });
    starts.forEach(FaultPeriods.FaultPeriod::close);
  }

  private void start(DrillNode node, @Nullable Long lastStartNanos) throws IOException {
    // A joiner is rightly refused while it cannot reach a member that the others use.
    if (lastStartNanos != null && !cluster.targetTrouble.since(lastStartNanos)) {
      throw new IOException(
          node.name
              + " did not start: "
              + node.process.log().lines().reduce((_, last) -> last).orElse("no output"));
    }
    cluster.note("starting " + node.name);
    node.process.start();
  }

  private static boolean takesClients(DrillNode node) {
    try (var _ = new NbdClient(node.process.ports().nbd(), DrillCluster.ARRAY, FRESH)) {
      return true;
    } catch (IOException _) {
      return false;
    }
  }
}
