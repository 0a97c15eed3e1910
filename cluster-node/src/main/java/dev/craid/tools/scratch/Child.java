package dev.craid.tools.scratch;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import java.util.stream.Stream;

/**
 * A process that cannot outlive this one: the kernel kills it when this one ends, even if this one
 * is killed or the child is frozen. It has its own session, so Ctrl-C reaches only the parent.
 */
public final class Child {
  private static final Duration SIGNAL_TIMEOUT = Duration.ofSeconds(40);

  /** The kernel's signal follows the thread that started the child, so that thread never ends. */
  private static final Executor PARENT_THREAD =
      Executors.newSingleThreadExecutor(Thread.ofPlatform().name("parent").daemon().factory());

  /** The shell's test covers a parent that died before setpriv asked for the signal. */
  private static final List<String> PREFIX =
      List.of(
          "setpriv",
          "--pdeathsig",
          "KILL",
          "setsid",
          "sh",
          "-c",
          "[ \"$PPID\" = \"$0\" ] && exec \"$@\"",
          Long.toString(ProcessHandle.current().pid()));

  private final String name;
  private final Process process;

  private Child(String name, Process process) {
    this.name = name;
    this.process = process;
  }

  /** Starts the builder's command, and uses the builder up. */
  public static Child start(String name, ProcessBuilder builder) throws IOException {
    var command = new ArrayList<>(PREFIX);
    command.addAll(builder.command());
    builder.command(command);
    if (builder.redirectInput().equals(ProcessBuilder.Redirect.PIPE)) {
      builder.redirectInput(new File("/dev/null"));
    }
    try {
      return new Child(
          name, CompletableFuture.supplyAsync(() -> spawn(builder), PARENT_THREAD).join());
    } catch (CompletionException e) {
      throw new IOException(
          "cannot start " + name + " through util-linux's setpriv: " + e.getMessage(), e);
    }
  }

  private static Process spawn(ProcessBuilder builder) {
    try {
      return builder.start();
    } catch (IOException e) {
      throw new UncheckedIOException(e.getMessage(), e);
    }
  }

  public long pid() {
    return process.pid();
  }

  public boolean isAlive() {
    return process.isAlive();
  }

  /** Returns the exit status. */
  public int awaitExit(Duration limit) throws IOException, InterruptedException {
    if (!process.waitFor(limit)) {
      throw new IOException(name + " still runs after " + limit.toSeconds() + " s");
    }
    return process.exitValue();
  }

  /** Sends SIGTERM, and returns the exit status. */
  public int stop() throws IOException, InterruptedException {
    process.destroy();
    thaw();
    return awaitExit(SIGNAL_TIMEOUT);
  }

  /** Sends SIGKILL, and waits until the process is gone. */
  public void kill() {
    process.destroyForcibly().onExit().join();
  }

  /** Sends SIGSTOP, and waits until no thread runs. */
  public void freeze() throws IOException, InterruptedException {
    signal("STOP");
    Poll.until(name + " to freeze", SIGNAL_TIMEOUT, this::isFrozen);
  }

  /** Sends SIGCONT, unless the process is gone, as it is once a peer has fenced it by killing. */
  public void thaw() throws IOException, InterruptedException {
    signal("CONT");
  }

  /** Sends a signal such as INT, unless the process is gone. */
  public void signal(String signal) throws IOException, InterruptedException {
    if (process.isAlive()) {
      new ProcessBuilder("sh", "-c", "kill -s \"$0\" \"$1\"", signal, Long.toString(pid()))
          .redirectError(ProcessBuilder.Redirect.DISCARD)
          .start()
          .waitFor();
    }
  }

  private boolean isFrozen() throws IOException {
    if (!process.isAlive()) {
      throw new IOException(name + " has ended, so it cannot be frozen");
    }
    try (Stream<Path> threads = Files.list(Path.of("/proc/" + pid() + "/task"))) {
      for (Path thread : threads.toList()) {
        String stat = Files.readString(thread.resolve("stat"), StandardCharsets.ISO_8859_1);
        if (stat.charAt(stat.lastIndexOf(')') + 2) != 'T') {
          return false;
        }
      }
      return true;
    } catch (NoSuchFileException _) {
      return false; // A thread ended meanwhile.
    }
  }
}
