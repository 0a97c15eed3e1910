package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What a TRIM of a whole array costs other requests, on members that are slow to zero. */
@Timeout(900)
class TrimBench {
  private static final long SIZE_BYTES = 4L << 30;
  private static final int BLOCK_BYTES = 4096;

  @RegisterExtension final Cluster cluster = new Cluster();
  final List<Path> mounts = new ArrayList<>();

  @ParameterizedTest
  @CsvSource({"1,2,1", "5,3,2"})
  void trim(int level, int members, int dataDisks) throws Exception {
    var files = new ArrayList<String>();
    var slowDisks = new ArrayList<String>();
    for (int number = 0; number < members; number++) {
      files.add(number + ".img");
      cluster.sparse(SIZE_BYTES / dataDisks + (256 << 20), files.getLast());
    }
    var create =
        new ArrayList<>(
            List.of(
                "create",
                "vm",
                "--level=" + level,
                "--assume-clean",
                "--size=" + ((SIZE_BYTES / dataDisks) >> 20) + "M"));
    create.addAll(files);
    cluster.craid(create.toArray(String[]::new)).ok();
    for (String file : files) {
      slowDisks.add(slowDisk(file));
    }
    slowDisks.add("--devices-handle-discard-safely");
    cluster.startZooKeeper();
    ScratchNode node = cluster.addNode("n1", slowDisks.toArray(String[]::new));
    node.start();
    node.awaitReady();
    assertThat(cluster.awaitIdle(node, "vm").getSizeBytes()).isEqualTo(SIZE_BYTES);

    long startNanos = System.nanoTime();
    var trim = CompletableFuture.runAsync(() -> trimAll(node));
    var seconds = new ArrayList<Double>();
    try (NbdClient other = node.connect("vm")) {
      var random = new SplittableRandom(1);
      for (int turn = 0; !trim.isDone(); turn++) {
        long offset = random.nextLong(SIZE_BYTES / BLOCK_BYTES) * BLOCK_BYTES;
        long sentNanos = System.nanoTime();
        switch (turn % 4) {
          case 0 -> other.read(offset, BLOCK_BYTES);
          case 1 -> other.write(offset, Cluster.bytes(turn, BLOCK_BYTES));
          case 2 -> other.trim(offset, BLOCK_BYTES);
          default -> other.flush();
        }
        seconds.add(Figures.secondsSince(sentNanos));
      }
    }
    trim.join();

    double took = Figures.secondsSince(startNanos);
    double longest = seconds.stream().mapToDouble(each -> each).max().orElseThrow();
    Figures.print(
        "TRIM of a 4 GiB raid%d | %.0f s, %.0f MiB/s on each member | %d other requests, median %.0f ms, longest %.0f ms",
        level,
        took,
        ((SIZE_BYTES / dataDisks) >> 20) / took,
        seconds.size(),
        Figures.median(seconds) * 1000,
        longest * 1000);
    assertThat(node.array("vm")).matches(ArrayViews.optimalWith(1));
    assertThat(longest).as("the longest wait, in seconds").isLessThanOrEqualTo(1);
  }

  @AfterEach
  void unmount() throws Exception {
    cluster.stopNodes();
    for (Path mount : mounts) {
      var _ = cluster.tool("fusermount3", "-uz", mount.toString());
    }
  }

  /** The file on FUSE, where it serves one request at a time and takes 1 ms to zero 104 KiB. */
  private String slowDisk(String file) throws IOException {
    mounts.add(Files.createDirectory(cluster.path("slow-" + file)));
    String path = "slow-" + file + "/disk";
    String server =
        "--command nbdkit -s --exit-with-parent --filter=noparallel --filter=blocksize --filter=delay"
            + " file %s maxlen=104K delay-trim=1ms delay-zero=1ms".formatted(file);
    var _ = cluster.startTool("nbdfuse", (path + " " + server).split(" "));
    Awaitility.await().until(() -> Files.exists(cluster.path(path)));
    return path;
  }

  /** NBD's lengths have 32 bits, so the last block takes a second request. */
  private static void trimAll(ScratchNode node) {
    try (var client = new NbdClient(node.ports().nbd(), "vm", Duration.ofMinutes(10))) {
      client.trim(0, (int) (SIZE_BYTES - BLOCK_BYTES));
      client.trim(SIZE_BYTES - BLOCK_BYTES, BLOCK_BYTES);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
