package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.tools.scratch.NbdClient;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import java.util.SplittableRandom;
import java.util.concurrent.atomic.AtomicInteger;

/** Keeps rewriting one region through one connection, and knows what the region must hold. */
final class BlockWriter implements AutoCloseable {
  static final int REGION_BYTES = 256 << 10;
  private static final int BLOCK_BYTES = 4096;
  private static final int MAX_WRITES = 5_000_000;
  private static final AtomicInteger SEEDS = new AtomicInteger();

  private final NbdClient client;
  private final long offsetBytes;
  private final byte[] acknowledged = Cluster.bytes(SEEDS.incrementAndGet(), REGION_BYTES);
  private final AtomicInteger writes = new AtomicInteger();
  private final Thread thread;
  private volatile boolean stopping;
  private volatile IOException failure;

  /** The region as it is if the last write, which may have had no answer, took effect. */
  private final byte[] attempted = acknowledged.clone();

  /** Fills the region and goes on in the background. It owns the client. */
  BlockWriter(NbdClient client, long offsetBytes) throws IOException {
    this.client = client;
    this.offsetBytes = offsetBytes;
    client.write(offsetBytes, acknowledged);
    thread = Thread.ofPlatform().daemon().start(this::run);
  }

  private void run() {
    var random = new SplittableRandom(SEEDS.incrementAndGet());
    var block = new byte[BLOCK_BYTES];
    try (client) {
      while (!stopping && writes.get() < MAX_WRITES) {
        int at = random.nextInt(REGION_BYTES / BLOCK_BYTES) * BLOCK_BYTES;
        random.nextBytes(block);
        System.arraycopy(block, 0, attempted, at, BLOCK_BYTES);
        client.write(offsetBytes + at, block);
        System.arraycopy(block, 0, acknowledged, at, BLOCK_BYTES);
        writes.incrementAndGet();
      }
    } catch (IOException e) {
      failure = e;
    }
  }

  /** Waits for some more writes, and asserts that none has ever failed. */
  void awaitProgress() {
    int goal = writes.get() + 10;
    await("writes at " + offsetBytes)
        .atMost(Cluster.PATIENCE)
        .pollInterval(Duration.ofMillis(10))
        .until(() -> failure != null || writes.get() >= goal);
    assertThat(failure).as("the error of the writer at %d", offsetBytes).isNull();
  }

  /** Asserts that it still works, and stops it. */
  void finish() {
    awaitProgress();
    close();
    awaitEnd();
    assertThat(failure).as("the error of the writer at %d", offsetBytes).isNull();
  }

  /** Waits for the error that ends it. */
  void awaitFailure() {
    awaitEnd();
    assertThat(failure).as("the error of the writer at %d", offsetBytes).isNotNull();
  }

  private void awaitEnd() {
    await("the end of the writer at " + offsetBytes)
        .atMost(Cluster.PATIENCE)
        .pollInterval(Duration.ofMillis(10))
        .until(() -> !thread.isAlive());
  }

  /** Once it has ended, asserts that the reader returns every acknowledged write. */
  void verify(NbdClient reader) throws IOException {
    assertThat(thread.isAlive()).as("the writer still runs").isFalse();
    byte[] found = reader.read(offsetBytes, REGION_BYTES);
    if (!Arrays.equals(found, attempted)) {
      assertThat(Arrays.mismatch(found, acknowledged))
          .as("the first wrong byte from %d", offsetBytes)
          .isEqualTo(-1);
    }
  }

  @Override
  public void close() {
    stopping = true;
  }
}
