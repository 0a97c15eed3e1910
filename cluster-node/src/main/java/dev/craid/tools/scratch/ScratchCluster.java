package dev.craid.tools.scratch;

import dev.craid.node.Listeners;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;

/** A ZooKeeper server and any number of nodes, as child processes that work in one directory. */
public final class ScratchCluster implements AutoCloseable {
  /** Other CRAID_ variables describe the user's real cluster, and do not reach this one. */
  private static final Set<String> INHERITED = Set.of("CRAID_JAVA_OPTS", "CRAID_DEBUG");

  private final Path launcher;
  private final Path dir;
  private final InetSocketAddress zooKeeperAddress = FreePorts.take();
  private final ScratchServer zooKeeper;
  private final List<ScratchNode> nodes = new CopyOnWriteArrayList<>();
  private boolean closed;

  /** Starts nothing yet. The launcher is bin/craid. */
  public ScratchCluster(Path launcher, Path dir) throws IOException {
    this.launcher = launcher.toAbsolutePath();
    this.dir = dir.toAbsolutePath();
    Files.createDirectories(logDir());
    zooKeeper = new ScratchZooKeeper(this, zooKeeperAddress);
  }

  public Path logDir() {
    return dir.resolve("logs");
  }

  public ScratchServer zooKeeper() {
    return zooKeeper;
  }

  public InetSocketAddress zooKeeperAddress() {
    return zooKeeperAddress;
  }

  /**
   * Defines a node without starting it. The arguments are its members and any options. Its name,
   * ports and ZooKeeper are filled in, except where the arguments give them.
   */
  public ScratchNode addNode(String name, List<String> arguments) throws IOException {
    var ports = new ScratchNode.Ports(FreePorts.take(), FreePorts.take(), FreePorts.take());
    var command = new ArrayList<>(List.of("node"));
    for (String option :
        List.of(
            "--name=" + name,
            "--zookeeper=" + Listeners.text(zooKeeperAddress),
            "--nbd=" + Listeners.text(ports.nbd()),
            "--admin=" + Listeners.text(ports.admin()),
            "--http=" + Listeners.text(ports.http()))) {
      String key = option.substring(0, option.indexOf('=') + 1);
      if (arguments.stream().noneMatch(given -> (given + "=").startsWith(key))) {
        command.add(option);
      }
    }
    command.addAll(arguments);
    var node = new ScratchNode(this, name, command, ports);
    nodes.add(node);
    return node;
  }

  public List<ScratchNode> nodes() {
    return List.copyOf(nodes);
  }

  /** A craid command that would run in this cluster's directory, from the present build. */
  public ProcessBuilder craid(List<String> arguments) {
    var builder = new ProcessBuilder(launcher.toString()).directory(dir.toFile());
    builder.command().addAll(arguments);
    builder
        .environment()
        .keySet()
        .removeIf(key -> key.startsWith("CRAID_") && !INHERITED.contains(key));
    builder.environment().put("CRAID_NO_BUILD", "1");
    builder.environment().put("STATE_DIRECTORY", dir.resolve("state").toString());
    return builder;
  }

  /** Has the nodes leave cleanly while ZooKeeper is still there, stops that, and closes. */
  public void shutDown() throws IOException, InterruptedException {
    refuseStarts();
    try {
      for (ScratchNode node : nodes) {
        if (node.isRunning()) {
          node.stop();
        }
      }
      if (zooKeeper.isRunning()) {
        zooKeeper.stop();
      }
    } finally {
      close();
    }
  }

  /** Kills whatever still runs. */
  @Override
  public void close() {
    refuseStarts();
    for (ScratchNode node : nodes) {
      node.kill();
      node.closeChannel();
    }
    zooKeeper.kill();
  }

  private synchronized void refuseStarts() {
    closed = true;
  }

  synchronized void checkOpen() throws IOException {
    if (closed) {
      throw new IOException("the scratch cluster is shut down");
    }
  }
}
