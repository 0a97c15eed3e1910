package dev.craid.tools.drill.observe;

import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.judge.Judge;
import dev.craid.tools.drill.judge.Problem;
import dev.craid.tools.drill.judge.RangeHistory;
import dev.craid.tools.drill.judge.Sectors;
import dev.craid.tools.scratch.NbdClient;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.SplittableRandom;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/** Clients on every node, which write, trim, flush and read back under the judge's eye. */
public final class ClientLoad implements AutoCloseable {
  private static final int CLIENTS_PER_NODE = 4;
  private static final int MAX_PAUSE_MILLIS_PER_NODE = 8;
  private static final Duration RECONNECT_PAUSE = Duration.ofMillis(100);

  /** Writes stay in a window that moves on, so that bitmap bits are cleared and set again. */
  private static final int WINDOW_RANGES = 64;

  private static final long NANOS_PER_STEP = Duration.ofMillis(60).toNanos();

  private interface LoadRequest {
    void run() throws IOException;
  }

  private final DrillCluster cluster;
  private final Judge judge;
  private final Tally tally;
  private final long startNanos = Clock.SYSTEM.nanos();
  private final List<LoadClient> clients = new ArrayList<>();
  private final AtomicInteger busy = new AtomicInteger();
  private volatile boolean running;
  private volatile boolean closed;

  public ClientLoad(DrillCluster cluster, Judge judge, Tally tally) {
    this.cluster = cluster;
    this.judge = judge;
    this.tally = tally;
  }

  /** Writes every range once, and starts the clients paused. */
  public void start(SplittableRandom random) throws IOException {
    try (NbdClient first = connect(cluster.nodes.getFirst())) {
      for (RangeHistory range : judge.ranges) {
        var write =
            Objects.requireNonNull(
                range.tryWrite(cluster.nodes.getFirst().name, 0, RangeHistory.SECTORS, false));
        first.write(range.offsetBytes(), judge.dataOf(range, write));
        range.acknowledged(write);
      }
    }
    for (DrillNode node : cluster.nodes) {
      for (int count = 0; count < CLIENTS_PER_NODE; count++) {
        var client = new LoadClient(node, random.split());
        clients.add(client);
        Thread.ofVirtual().name("client").start(client::run);
      }
    }
  }

  public void resume() {
    running = true;
  }

  public void pause() throws IOException, InterruptedException {
    running = false;
    cluster.await("the clients' requests to end", () -> busy.get() == 0);
  }

  /** Waits until every client of every node has had an answer since then. */
  public void awaitAnswers(long sinceNanos) throws IOException, InterruptedException {
    cluster.await(
        "every client to be served",
        () -> clients.stream().allMatch(client -> client.answeredNanos - sinceNanos > 0));
  }

  /** Reads everything through every node. */
  public void audit() throws IOException {
    for (DrillNode node : cluster.nodes) {
      try (NbdClient reader = connect(node)) {
        for (RangeHistory range : judge.ranges) {
          read(reader, node, range);
        }
        reader.flush(); // Which empties a write-back journal onto the members.
      }
    }
  }

  private NbdClient connect(DrillNode node) throws IOException {
    return new NbdClient(node.process.ports().nbd(), DrillCluster.ARRAY, cluster.patience);
  }

  private static void read(NbdClient connection, DrillNode node, RangeHistory range)
      throws IOException {
    RangeHistory.JudgedRead read = range.beginRead(node.name);
    try {
      range.endRead(read, connection.read(range.offsetBytes(), RangeHistory.BYTES));
    } finally {
      range.abandon(read);
    }
  }

  /** The clients end with their nodes. */
  @Override
  public void close() {
    closed = true;
  }

  private final class LoadClient {
    private final DrillNode node;
    private final SplittableRandom random;
    private @Nullable NbdClient connection;
    private volatile long answeredNanos = Clock.SYSTEM.nanos();

    LoadClient(DrillNode node, SplittableRandom random) {
      this.node = node;
      this.random = random;
    }

    void run() {
      try {
        while (!closed && !cluster.findings.any()) {
          boolean served = false;
          busy.incrementAndGet();
          try {
            served = running && step();
          } finally {
            busy.decrementAndGet();
          }
          if (!served) {
            Thread.sleep(RECONNECT_PAUSE);
          } else if (!node.surging) {
            Thread.sleep(random.nextInt(MAX_PAUSE_MILLIS_PER_NODE * cluster.nodes.size()));
          }
        }
      } catch (InterruptedException | RuntimeException e) {
        cluster.findings.ended(e);
      } finally {
        disconnect();
      }
    }

    /** Whether an outage made this node a victim is known only at the nodes' next status. */
    private boolean wasHit(long sinceNanos) {
      try {
        return node.trouble.since(sinceNanos)
            || (cluster.outage.since(sinceNanos)
                && cluster.within(
                    cluster.settings.sessionTimeout(), () -> node.trouble.since(sinceNanos)));
      } catch (IOException | InterruptedException _) {
        return true; // The run has failed for another reason, or is ending.
      }
    }

    private boolean step() {
      long beganNanos = Clock.SYSTEM.nanos();
      // A connection may have been closed at any time since its last answer.
      long soundNanos = connection == null ? beganNanos : answeredNanos;
      try {
        if (connection == null) {
          connection = connect(node);
        }
        next(connection).run();
        answeredNanos = Clock.SYSTEM.nanos();
        if (!node.trouble.since(beganNanos)) {
          (cluster.outage.since(beganNanos) ? tally.outageStall : tally.survivorStall)
              .since(cluster.slowLink.overAfter(beganNanos));
          Duration took = Duration.ofNanos(answeredNanos - beganNanos);
          if (took.compareTo(cluster.settings.sessionTimeout()) > 0) {
            cluster.note("a client of %s waited %d ms".formatted(node.name, took.toMillis()));
          }
        }
        return true;
      } catch (IOException e) {
        disconnect();
        if (e instanceof SocketTimeoutException) {
          cluster.findings.add(
              Problem.Category.HANG, "a client of " + node.name + ": " + e.getMessage());
        } else if (!closed && !wasHit(soundNanos)) {
          cluster.findings.add(
              Problem.Category.CLIENT_ERROR,
              "no fault hit " + node.name + ", yet its client saw: " + e.getMessage());
        }
        return false;
      }
    }

    private LoadRequest next(NbdClient through) {
      int choice = node.surging ? 100 : random.nextInt(100);
      if (choice < 2) {
        return through::flush;
      }
      if (choice < 12) {
        return () -> read(through, node, pick(judge.ranges));
      }
      List<RangeHistory> doubted =
          choice < 24 ? judge.ranges.stream().filter(RangeHistory::isInDoubt).toList() : List.of();
      RangeHistory range = doubted.isEmpty() ? inWindow() : pick(doubted);
      int first = random.nextInt(RangeHistory.SECTORS);
      int count = random.nextInt(4) == 0 ? 1 : random.nextInt(RangeHistory.SECTORS - first) + 1;
      RangeHistory.JudgedWrite write =
          range.tryWrite(node.name, first, count, random.nextInt(16) == 0);
      return write == null ? () -> read(through, node, range) : () -> write(through, range, write);
    }

    private void write(NbdClient through, RangeHistory range, RangeHistory.JudgedWrite write)
        throws IOException {
      long offsetBytes = range.offsetBytes() + (long) write.first * Sectors.BYTES;
      try {
        if (write.content == Sectors.ZEROS) {
          through.trim(offsetBytes, write.count * Sectors.BYTES);
        } else if (random.nextInt(8) == 0) {
          through.writeDurably(offsetBytes, judge.dataOf(range, write));
        } else {
          through.write(offsetBytes, judge.dataOf(range, write));
        }
      } catch (IOException e) {
        range.unanswered(write);
        throw e;
      }
      range.acknowledged(write);
    }

    private RangeHistory inWindow() {
      long steps = (Clock.SYSTEM.nanos() - startNanos) / NANOS_PER_STEP;
      return judge.ranges.get(
          Math.floorMod(steps + random.nextInt(WINDOW_RANGES), judge.ranges.size()));
    }

    private RangeHistory pick(List<RangeHistory> ranges) {
      return ranges.get(random.nextInt(ranges.size()));
    }

    private void disconnect() {
      if (connection != null) {
        connection.close();
        connection = null;
      }
    }
  }
}
