package dev.craid.tools.scratch;

import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A craid process that can be started again on the same ports. Its output goes to one file. */
public class ScratchServer {
  private static final Duration START_TIMEOUT = Duration.ofSeconds(60);

  private final ScratchCluster cluster;
  private final String name;
  private final List<String> arguments;
  private final InetSocketAddress readyPort;
  private volatile @Nullable Child child;

  ScratchServer(
      ScratchCluster cluster, String name, List<String> arguments, InetSocketAddress readyPort) {
    this.cluster = cluster;
    this.name = name;
    this.arguments = List.copyOf(arguments);
    this.readyPort = readyPort;
  }

  public final String name() {
    return name;
  }

  public final Path logFile() {
    return cluster.logDir().resolve(name + ".log");
  }

  /** The output of every start so far. */
  public final String log() throws IOException {
    return Files.exists(logFile())
        ? new String(Files.readAllBytes(logFile()), StandardCharsets.UTF_8)
        : "";
  }

  /** Starts the process without waiting for it. */
  public void start() throws IOException {
    synchronized (cluster) {
      cluster.checkOpen();
      if (isRunning()) {
        throw new IllegalStateException(name + " runs already");
      }
      child =
          Child.start(
              name,
              cluster
                  .craid(arguments)
                  .redirectErrorStream(true)
                  .redirectOutput(ProcessBuilder.Redirect.appendTo(logFile().toFile())));
    }
  }

  /** Waits until it takes clients. If it ends first, fails with its last line. */
  public final void awaitReady() throws IOException, InterruptedException {
    Poll.until(name + " to start; see " + logFile(), START_TIMEOUT, this::isReady);
  }

  private boolean isReady() throws IOException {
    if (!isRunning()) {
      throw new IOException(
          name + " did not start: " + log().lines().reduce((_, last) -> last).orElse("no output"));
    }
    try (var socket = new Socket()) {
      socket.connect(readyPort);
      return serves(socket);
    } catch (ConnectException _) {
      return false;
    }
  }

  /** Whether a server that has accepted this connection is ready. */
  boolean serves(Socket socket) {
    return socket.isConnected();
  }

  public final boolean isRunning() {
    Child current = child;
    return current != null && current.isAlive();
  }

  /** The process of the latest start. */
  public final Child process() {
    Child current = child;
    if (current == null) {
      throw new IllegalStateException(name + " was never started");
    }
    return current;
  }

  /** Sends SIGTERM, and returns the exit status. */
  public final int stop() throws IOException, InterruptedException {
    return process().stop();
  }

  public final void kill() {
    if (isRunning()) {
      process().kill();
    }
  }

  public final void freeze() throws IOException, InterruptedException {
    process().freeze();
  }

  public final void thaw() throws IOException, InterruptedException {
    process().thaw();
  }
}
