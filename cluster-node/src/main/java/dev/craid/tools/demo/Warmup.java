package dev.craid.tools.demo;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.craid.node.Listeners;
import dev.craid.node.NodeProcess;
import dev.craid.node.NodeSettings;
import dev.craid.node.zookeeper.ZooKeeperConfig;
import dev.craid.node.zookeeper.ZooKeeperProcess;
import dev.craid.tools.scratch.FreePorts;
import dev.craid.tools.scratch.NbdClient;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.RandomAccessFile;
import java.io.StringWriter;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/**
 * The run from which bin/craid has the JVM record its ahead-of-time cache of classes: a ZooKeeper,
 * a node and their clients, on loopback and in a directory of their own under the one given.
 */
public final class Warmup {
  private static final int MEMBER_BYTES = 4 << 20;

  /** Turns a node's flags into its settings. */
  public interface NodeParser {
    NodeSettings parse(String... args) throws IOException;
  }

  private final CommandRunner commands;
  private final NodeParser parser;

  public Warmup(CommandRunner commands, NodeParser parser) {
    this.commands = commands;
    this.parser = parser;
  }

  public void run(Path parent) throws IOException, InterruptedException {
    Path dir = Files.createTempDirectory(parent, "warmup").toAbsolutePath();
    try {
      rehearse(dir);
    } finally {
      MoreFiles.deleteRecursively(dir, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  private void rehearse(Path dir) throws IOException, InterruptedException {
    craid("--help");
    String first = member(dir.resolve("a.img"));
    String second = member(dir.resolve("b.img"));
    craid("create", "warm", "--level=1", first, second);
    craid("examine", first);

    InetSocketAddress address = FreePorts.take();
    var zooKeeper =
        new ZooKeeperProcess(new ZooKeeperConfig(address, dir.resolve("zk"), 0, List.of(), null));
    CompletableFuture<?> stopped = CompletableFuture.runAsync(() -> serve(zooKeeper));
    InetSocketAddress nbd = FreePorts.take();
    String admin = "--admin=" + Listeners.text(FreePorts.take());
    NodeSettings settings =
        parser.parse(
            "--name=warm",
            "--zookeeper=" + Listeners.text(address),
            "--nbd=" + Listeners.text(nbd),
            admin,
            "--http=" + Listeners.text(FreePorts.take()),
            first,
            second);
    try (var node = new NodeProcess(settings)) {
      node.start();
      try (var client = new NbdClient(nbd, "warm", Duration.ofSeconds(30))) {
        client.write(0, client.read(0, 4096));
        client.flush();
      }
      craid("wait", "warm", admin, "--tls-dir=");
      craid("fail", "warm", second, admin, "--tls-dir=");
      craid("status", admin, "--tls-dir=");
      craid("status", admin, "--tls-dir=", "--json");
    } finally {
      zooKeeper.stop();
    }
    stopped.join();
  }

  private static void serve(ZooKeeperProcess zooKeeper) {
    try {
      zooKeeper.run();
    } catch (IOException _) {
      // It always ends so. If that is too soon, the node says that it cannot connect.
    }
  }

  private static String member(Path path) throws IOException {
    try (var file = new RandomAccessFile(path.toFile(), "rw")) {
      file.setLength(MEMBER_BYTES);
    }
    return path.toString();
  }

  private void craid(String... args) throws IOException {
    var output = new StringWriter();
    if (commands.runCommand(new PrintWriter(output), new PrintWriter(output), args) != 0) {
      throw new IOException(output.toString().strip());
    }
  }
}
