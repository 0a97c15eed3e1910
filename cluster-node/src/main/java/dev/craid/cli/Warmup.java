package dev.craid.cli;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.craid.node.Listeners;
import dev.craid.node.NodeProcess;
import dev.craid.scratch.FreePorts;
import dev.craid.scratch.NbdClient;
import dev.craid.zookeeper.ZooKeeperConfig;
import dev.craid.zookeeper.ZooKeeperProcess;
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
import picocli.CommandLine;

/**
 * The run from which bin/craid has the JVM record its ahead-of-time cache of classes: a ZooKeeper,
 * a node and their clients, on loopback and in a directory of their own under the one given.
 */
final class Warmup {
  private static final int MEMBER_BYTES = 4 << 20;

  private Warmup() {}

  public static void main(String[] args) throws IOException {
    LogSetup.quietGrpc();
    Path dir = Files.createTempDirectory(Path.of(args[0]), "warmup").toAbsolutePath();
    try {
      rehearse(dir);
    } catch (IOException | InterruptedException | RuntimeException e) {
      // The classes that were loaded so far are still worth a cache.
      System.err.println("craid: the rehearsal ended early: " + Errors.describe(e));
    } finally {
      MoreFiles.deleteRecursively(dir, RecursiveDeleteOption.ALLOW_INSECURE);
    }
    System.exit(0);
  }

  private static void rehearse(Path dir) throws IOException, InterruptedException {
    craid("--help");
    String first = member(dir.resolve("a.img"));
    String second = member(dir.resolve("b.img"));
    craid("create", "warm", "--level=1", first, second);
    craid("examine", first);

    InetSocketAddress address = FreePorts.take();
    var zooKeeper =
        new ZooKeeperProcess(new ZooKeeperConfig(address, dir.resolve("zk"), 0, List.of(), null));
    CompletableFuture<?> stopped = CompletableFuture.runAsync(() -> serve(zooKeeper));
    var command = new NodeCommand();
    new CommandLine(command)
        .registerConverter(Duration.class, Durations::parse)
        .registerConverter(InetSocketAddress.class, HostPort::parse)
        .parseArgs("--name=warm", "--zookeeper=" + Listeners.text(address), first, second);
    command.nbd = FreePorts.take();
    command.admin = FreePorts.take();
    command.http = FreePorts.take();
    try (var node = new NodeProcess(command.settings())) {
      node.start();
      try (var client = new NbdClient(command.nbd, "warm", Duration.ofSeconds(30))) {
        client.write(0, client.read(0, 4096));
        client.flush();
      }
      String admin = "--admin=" + Listeners.text(command.admin);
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

  private static void craid(String... args) throws IOException {
    var output = new StringWriter();
    if (Craid.run(new PrintWriter(output), new PrintWriter(output), args) != 0) {
      throw new IOException(output.toString().strip());
    }
  }
}
