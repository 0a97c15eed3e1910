package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * Clients that write to one array through several nodes at once, and a model of what it must hold.
 * Each client has every third block, and never reconnects.
 */
final class Workload implements AutoCloseable {
  static final int BLOCK_BYTES = 4096;

  private static final int LANES = 3;
  private static final int PROGRESS_WRITES = 10;

  /** Leaves the processors to the nodes. */
  private static final Duration PACE = Duration.ofMillis(5);

  private final String array;
  private final byte[] model;
  private final Map<ScratchNode, Writer> writers = new LinkedHashMap<>();

  /** Writes that got no answer, by offset. Each may have happened or not. */
  private final Map<Integer, byte[]> inDoubt = new ConcurrentHashMap<>();

  private int busyBytes;
  private long seed;

  /** Starts from what the node reads now. */
  Workload(ScratchNode node, String array) throws IOException {
    this.array = array;
    try (NbdClient client = node.connect(array)) {
      model = client.read(0, Math.toIntExact(client.sizeBytes()));
    }
    busyBytes = model.length;
  }

  /** Keeps the clients that start from now on to the array's first bytes. */
  void confineTo(int lengthBytes) {
    busyBytes = lengthBytes;
  }

  void start(List<ScratchNode> nodes) throws IOException {
    for (ScratchNode node : nodes) {
      assertThat(writers).doesNotContainKey(node);
      int lane =
          IntStream.range(0, LANES)
              .filter(free -> writers.values().stream().noneMatch(other -> other.lane == free))
              .findFirst()
              .orElseThrow();
      var writer = new Writer(node, lane);
      writers.put(node, writer);
      writer.thread.start();
    }
    awaitProgress();
  }

  /** Waits until every client has had more writes acknowledged. */
  void awaitProgress() {
    awaitProgress(List.copyOf(writers.keySet()));
  }

  void awaitProgress(List<ScratchNode> nodes) {
    awaitWrites(nodes, PROGRESS_WRITES);
  }

  void awaitWrites(List<ScratchNode> nodes, int count) {
    Map<Writer, Long> before =
        nodes.stream()
            .map(writers::get)
            .collect(Collectors.toMap(w -> w, w -> w.acknowledged.get()));
    before.forEach(
        (writer, start) -> {
          Eventually.until(
              "writes to " + array + " through " + writer.node.name(),
              () -> !writer.thread.isAlive() || writer.acknowledged.get() >= start + count);
          writer.assertNoFailure();
        });
  }

  /** Ends a client, which must have seen no error. */
  void stop(ScratchNode node) throws InterruptedException {
    Writer writer = writers.remove(node);
    writer.stopping = true;
    writer.thread.join();
    writer.assertNoFailure();
  }

  void stop() throws InterruptedException {
    for (ScratchNode node : List.copyOf(writers.keySet())) {
      stop(node);
    }
  }

  /**
   * Waits until the client of a node that went away has failed. It must have read no wrong data.
   */
  void awaitLoss(ScratchNode node) throws InterruptedException {
    Writer writer = writers.remove(node);
    writer.thread.join();
    assertThat(writer.failure).isInstanceOf(IOException.class);
  }

  /** Writes where no client is writing. */
  void write(ScratchNode node, int offsetBytes, int lengthBytes) throws IOException {
    byte[] data = Cluster.bytes(++seed, lengthBytes);
    try (NbdClient client = node.connect(array)) {
      client.write(offsetBytes, data);
    }
    System.arraycopy(data, 0, model, offsetBytes, lengthBytes);
    inDoubt.keySet().removeIf(at -> at >= offsetBytes && at < offsetBytes + lengthBytes);
  }

  /**
   * Stops the clients, and asserts that each node has every acknowledged write and nothing else.
   */
  void verify(List<ScratchNode> nodes) throws IOException, InterruptedException {
    stop();
    assertThat(nodes).isNotEmpty();
    for (ScratchNode node : nodes) {
      try (NbdClient client = node.connect(array)) {
        for (int offsetBytes : List.copyOf(inDoubt.keySet())) {
          settle(offsetBytes, client.read(offsetBytes, BLOCK_BYTES));
        }
        assertThat(Arrays.mismatch(client.read(0, model.length), model))
            .as("the first wrong byte of %s through %s", array, node.name())
            .isEqualTo(-1);
      }
    }
  }

  /** The first read of a write in doubt decides it for good. */
  private void settle(int offsetBytes, byte[] read) {
    if (Arrays.equals(inDoubt.remove(offsetBytes), read)) {
      System.arraycopy(read, 0, model, offsetBytes, BLOCK_BYTES);
    }
  }

  @Override
  public void close() {
    writers.values().forEach(writer -> writer.stopping = true);
  }

  private final class Writer {
    final ScratchNode node;
    final int lane;
    final Thread thread = Thread.ofPlatform().daemon().unstarted(this::run);
    final AtomicLong acknowledged = new AtomicLong();
    volatile boolean stopping;
    volatile Throwable failure;

    private final NbdClient client;
    private final SplittableRandom random = new SplittableRandom(++seed);
    private final int blocks = busyBytes / BLOCK_BYTES / LANES;

    Writer(ScratchNode node, int lane) throws IOException {
      this.node = node;
      this.lane = lane;
      client = node.connect(array);
    }

    void assertNoFailure() {
      if (failure != null) {
        throw new AssertionError("the client of " + array + " on " + node.name(), failure);
      }
    }

    private void run() {
      try (client) {
        while (!stopping) {
          checkAndOverwrite((random.nextInt(blocks) * LANES + lane) * BLOCK_BYTES);
          acknowledged.incrementAndGet();
          LockSupport.parkNanos(PACE.toNanos());
        }
      } catch (IOException | AssertionError e) {
        failure = e;
      }
    }

    private void checkAndOverwrite(int offsetBytes) throws IOException {
      byte[] old = client.read(offsetBytes, BLOCK_BYTES);
      settle(offsetBytes, old);
      assertThat(Arrays.equals(old, 0, BLOCK_BYTES, model, offsetBytes, offsetBytes + BLOCK_BYTES))
          .as("the block at %d is what was last written", offsetBytes)
          .isTrue();
      byte[] data = Cluster.bytes(random.nextLong(), BLOCK_BYTES);
      inDoubt.put(offsetBytes, data);
      client.write(offsetBytes, data);
      settle(offsetBytes, data);
    }
  }
}
