package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.Child;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchCluster;
import dev.craid.tools.scratch.ScratchNode;
import dev.craid.tools.scratch.ScratchServer;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.OutputStream;
import java.io.RandomAccessFile;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.opentest4j.TestAbortedException;

/**
 * Real craid processes in a directory of their own, which is also every command's working
 * directory. When a test ends they are killed. When it fails, their logs are printed and the
 * directory is kept.
 *
 * <pre>{@code
 * @RegisterExtension final Cluster cluster = new Cluster();
 *
 * cluster.sparse(64 << 20, "a.img", "b.img").create("vm", "--level=1", "a.img", "b.img");
 * cluster.startNodes(3);
 * cluster.craid(cluster.node(2), "fail", "vm", "b.img").ok();
 * cluster.await(cluster.node(3), "vm", "degraded", array -> array.getHealth() == DEGRADED);
 * }</pre>
 */
final class Cluster implements BeforeEachCallback, AfterEachCallback {
  /** How long any one step may take. */
  static final Duration PATIENCE = Duration.ofSeconds(60);

  static final Path LAUNCHER = Tools.projectRoot().resolve("bin/craid");
  private static final int LOG_LINES_SHOWN = 150;

  private final List<Running> commands = new CopyOnWriteArrayList<>();
  private final AtomicInteger commandNumber = new AtomicInteger();
  private Path dir;
  private ScratchCluster scratch;

  /** Under target, since /tmp may lack direct I/O. */
  @Override
  public void beforeEach(ExtensionContext context) throws IOException {
    Path parent =
        Files.createDirectories(Tools.projectRoot().resolve("integration-tests/target/it"));
    dir =
        Files.createTempDirectory(parent, context.getRequiredTestMethod().getName() + "-")
            .toRealPath();
    scratch = new ScratchCluster(LAUNCHER, dir);
  }

  @Override
  public void afterEach(ExtensionContext context) throws IOException {
    commands.forEach(Running::kill);
    scratch.close();
    if (context
        .getExecutionException()
        .filter(e -> !(e instanceof TestAbortedException))
        .isPresent()) {
      printLogs();
      return;
    }
    try (Stream<Path> files = Files.walk(dir)) {
      for (Path file : files.sorted(Comparator.reverseOrder()).toList()) {
        Files.delete(file);
      }
    }
  }

  private void printLogs() throws IOException {
    System.err.println("Kept " + dir);
    try (Stream<Path> files = Files.walk(dir)) {
      for (Path log : files.filter(file -> file.toString().endsWith(".log")).sorted().toList()) {
        List<String> lines = Files.readAllLines(log, StandardCharsets.ISO_8859_1);
        System.err.println("--- " + dir.relativize(log));
        lines.stream()
            .skip(Math.max(0, lines.size() - LOG_LINES_SHOWN))
            .forEach(System.err::println);
      }
    }
  }

  Path path(String name) {
    return dir.resolve(name);
  }

  /** Makes files of zeroes, or changes the size of files that exist. */
  @CanIgnoreReturnValue
  Cluster sparse(long sizeBytes, String... names) throws IOException {
    for (String name : names) {
      try (var file = new RandomAccessFile(path(name).toFile(), "rw")) {
        file.setLength(sizeBytes);
      }
    }
    return this;
  }

  /** Makes files of noise, which is seeded by the name, so that a copy never made will show. */
  @CanIgnoreReturnValue
  Cluster noise(long sizeBytes, String... names) throws IOException {
    var block = new byte[1 << 20];
    for (String name : names) {
      var random = new SplittableRandom(name.hashCode());
      try (OutputStream out = Files.newOutputStream(path(name))) {
        for (long left = sizeBytes; left > 0; left -= block.length) {
          random.nextBytes(block);
          out.write(block, 0, (int) Math.min(left, block.length));
        }
      }
    }
    return this;
  }

  static byte[] bytes(long seed, int lengthBytes) {
    var bytes = new byte[lengthBytes];
    new SplittableRandom(seed).nextBytes(bytes);
    return bytes;
  }

  @CanIgnoreReturnValue
  Cluster create(String... arguments) throws IOException, InterruptedException {
    craid(join(List.of("create"), arguments)).ok();
    return this;
  }

  /** The ZooKeeper server, which the first node starts unless the test has. */
  ScratchServer zooKeeper() {
    return scratch.zooKeeper();
  }

  InetSocketAddress zooKeeperAddress() {
    return scratch.zooKeeperAddress();
  }

  void startZooKeeper() throws IOException, InterruptedException {
    if (!zooKeeper().isRunning()) {
      zooKeeper().start();
      zooKeeper().awaitReady();
    }
  }

  /** Defines a node with these members and options, and starts nothing. */
  ScratchNode addNode(String name, String... arguments) throws IOException {
    return scratch.addNode(name, List.of(arguments));
  }

  /** Starts more nodes at once over *.img, named node1 and so on, and waits until all serve. */
  @CanIgnoreReturnValue
  List<ScratchNode> startNodes(int count, String... options)
      throws IOException, InterruptedException {
    startZooKeeper();
    var started = new ArrayList<ScratchNode>();
    while (started.size() < count) {
      ScratchNode node = addNode("node" + (nodes().size() + 1), join(List.of(options), "*.img"));
      node.start();
      started.add(node);
    }
    for (ScratchNode node : started) {
      node.awaitReady();
    }
    return started;
  }

  List<ScratchNode> nodes() {
    return scratch.nodes();
  }

  /** Counts from 1. */
  ScratchNode node(int number) {
    return nodes().get(number - 1);
  }

  /** Has each running node leave, and asserts that it did so cleanly. */
  @CanIgnoreReturnValue
  Cluster stopNodes() throws IOException, InterruptedException {
    for (ScratchNode node : nodes()) {
      if (node.isRunning()) {
        assertThat(node.stop()).as("%s's exit status", node.name()).isZero();
      }
    }
    return this;
  }

  Result craid(String... arguments) throws IOException, InterruptedException {
    return startCraid(arguments).await();
  }

  /** Runs a client command through the node. */
  Result craid(ScratchNode node, String... arguments) throws IOException, InterruptedException {
    return craid(join(List.of(arguments), "--admin=" + node.adminAddress()));
  }

  Running startCraid(String... arguments) throws IOException {
    return start(scratch.craid(List.of(arguments)));
  }

  /** Runs an outside program. The test is skipped if that is not installed. */
  Result tool(String program, String... arguments) throws IOException, InterruptedException {
    return startTool(program, arguments).await();
  }

  Running startTool(String program, String... arguments) throws IOException {
    return start(new ProcessBuilder(join(List.of(Tools.require(program)), arguments)));
  }

  Running start(ProcessBuilder builder) throws IOException {
    String command = String.join(" ", builder.command());
    String name =
        commandNumber.incrementAndGet() + "-" + Path.of(builder.command().getFirst()).getFileName();
    Path out = scratch.logDir().resolve(name + ".out");
    Path err = scratch.logDir().resolve(name + ".err");
    builder.directory(dir.toFile()).redirectOutput(out.toFile()).redirectError(err.toFile());
    var running = new Running(command, Child.start(command, builder), out, err);
    commands.add(running);
    return running;
  }

  /** Waits until the node's view of the array meets the condition, and returns that view. */
  @CanIgnoreReturnValue
  Array await(ScratchNode node, String array, String what, Predicate<Array> condition) {
    return Awaitility.await(array + " on " + node.name() + ": " + what)
        .atMost(PATIENCE)
        .pollInterval(Duration.ofMillis(50))
        .failFast(node.name() + " has ended", () -> !node.isRunning())
        .ignoreExceptionsInstanceOf(StatusRuntimeException.class)
        .until(() -> node.array(array), condition);
  }

  /** As craid wait. */
  @CanIgnoreReturnValue
  Array awaitIdle(ScratchNode node, String array) throws IOException {
    node.admin().wait(ArrayRequest.newBuilder().setArray(array).build()).forEachRemaining(_ -> {});
    return node.array(array);
  }

  void write(ScratchNode node, String array, long offsetBytes, byte[] data) throws IOException {
    try (NbdClient client = node.connect(array)) {
      client.write(offsetBytes, data);
    }
  }

  /** Asserts that every running node returns this data. */
  void assertReads(String array, long offsetBytes, byte[] expected) throws IOException {
    List<ScratchNode> running = nodes().stream().filter(ScratchNode::isRunning).toList();
    assertThat(running).as("running nodes").isNotEmpty();
    for (ScratchNode node : running) {
      try (NbdClient client = node.connect(array)) {
        assertThat(Arrays.mismatch(client.read(offsetBytes, expected.length), expected))
            .as("the first wrong byte through %s, from %d", node.name(), offsetBytes)
            .isEqualTo(-1);
      }
    }
  }

  /** Asserts, from the files alone, that every copy on these members agrees with the others. */
  void assertCopiesEqual(String... members) throws IOException {
    try (OfflineArray array = offline(members)) {
      array.assertCopiesEqual();
    }
  }

  OfflineArray offline(String... members) throws IOException {
    return new OfflineArray(Stream.of(members).map(this::path).toList());
  }

  private static String[] join(List<String> first, String... rest) {
    return Stream.concat(first.stream(), Stream.of(rest)).toArray(String[]::new);
  }
}
