package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.GetStatusRequest;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.opentest4j.TestAbortedException;

/**
 * Three nodes over *.img, shared by the tests of a class. Each test starts with all of them running
 * and with no array. It fails if a node logs an internal error.
 */
final class SharedCluster implements BeforeEachCallback, AfterEachCallback, AfterAllCallback {
  private static final int NODES = 3;

  final Cluster cluster = new Cluster();

  private final List<String> options;
  private final List<String> firstNodeOptions = new ArrayList<>();
  private final List<TestArray> arrays = new ArrayList<>();
  private final Map<ScratchNode, Integer> logStarts = new HashMap<>();
  private int arrayNumber;

  /** A failed test if there is one, for which the cluster keeps its files. */
  private ExtensionContext verdict;

  SharedCluster(String... options) {
    this.options = List.of(options);
  }

  @CanIgnoreReturnValue
  SharedCluster onFirstNode(String option) {
    firstNodeOptions.add(option);
    return this;
  }

  @Override
  public void beforeEach(ExtensionContext context) throws IOException, InterruptedException {
    if (verdict == null) {
      verdict = context;
      cluster.beforeEach(context);
      for (int number = 1; number <= NODES; number++) {
        var arguments = new ArrayList<>(options);
        arguments.addAll(number == 1 ? firstNodeOptions : List.of());
        arguments.add(cluster.path("*.img").toString());
        var _ = cluster.addNode("node" + number, arguments.toArray(String[]::new));
      }
    }
    for (ScratchNode node : nodes()) {
      logStarts.put(node, node.log().length());
    }
    cluster.startZooKeeper();
    start(nodes().stream().filter(node -> !node.isRunning()).toList());
  }

  @Override
  public void afterEach(ExtensionContext context) throws IOException {
    arrays.forEach(TestArray::abandonLoad);
    arrays.clear();
    if (context
        .getExecutionException()
        .filter(e -> !(e instanceof TestAbortedException))
        .isPresent()) {
      verdict = context;
      nodes().forEach(ScratchNode::kill);
      Path kept = Files.createTempDirectory(cluster.path(""), "failed-");
      for (Path disk : disks()) {
        Files.move(disk, kept.resolve(disk.getFileName()));
      }
      return;
    }
    for (ScratchNode node : nodes()) {
      stopArrays(node);
      assertThat(log(node)).doesNotContain("internal error", "\tat ");
    }
    for (Path disk : disks()) {
      Files.delete(disk);
    }
  }

  @Override
  public void afterAll(ExtensionContext context) throws IOException {
    if (verdict != null) {
      cluster.afterEach(verdict);
    }
  }

  List<ScratchNode> nodes() {
    return cluster.nodes();
  }

  /** Counts from 1. */
  ScratchNode node(int number) {
    return cluster.node(number);
  }

  List<ScratchNode> except(ScratchNode node) {
    return nodes().stream().filter(other -> !other.equals(node)).toList();
  }

  /** What the node has logged during this test. */
  String log(ScratchNode node) throws IOException {
    return node.log().substring(logStarts.get(node));
  }

  /** Starts the nodes together, and waits until all serve. */
  void start(List<ScratchNode> nodes) throws IOException, InterruptedException {
    for (ScratchNode node : nodes) {
      node.start();
    }
    for (ScratchNode node : nodes) {
      node.awaitReady();
    }
  }

  /** An array with a name of its own, not yet created. */
  TestArray array(Shape shape, long sizeBytes) {
    arrays.add(new TestArray(cluster, "vm" + ++arrayNumber, shape, sizeBytes));
    return arrays.getLast();
  }

  TestArray array(Shape shape) {
    return array(shape, TestArray.SIZE_BYTES);
  }

  /** An array in sync that all nodes serve. */
  TestArray served(Shape shape, int spares) throws IOException {
    return array(shape).create(spares, "--assume-clean").assemble(nodes());
  }

  /** The same, with a client writing through each node. */
  TestArray loaded(Shape shape, int spares) throws IOException {
    TestArray array = served(shape, spares);
    array.load().start(nodes());
    return array;
  }

  private List<Path> disks() throws IOException {
    try (Stream<Path> files = Files.list(cluster.path(""))) {
      return files.filter(file -> file.toString().endsWith(".img")).toList();
    }
  }

  private static void stopArrays(ScratchNode node) throws IOException {
    if (node.isRunning()) {
      for (Array array :
          node.admin().getStatus(GetStatusRequest.getDefaultInstance()).getArraysList()) {
        var _ = node.admin().stop(ArrayRequest.newBuilder().setArray(array.getUuid()).build());
      }
    }
  }
}
