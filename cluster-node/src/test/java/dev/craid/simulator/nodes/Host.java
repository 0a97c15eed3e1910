package dev.craid.simulator.nodes;

import dev.craid.disk.IoLoops;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;

/** A machine, on which one node's process runs at a time. */
public final class Host {
  public final String name;
  public final HostClock clock;
  public final IoLoops loops;

  private final AtomicInteger holds = new AtomicInteger();
  private volatile NodeRun running;
  private volatile CompletableFuture<Boolean> thawed = CompletableFuture.completedFuture(true);

  Host(String name, IoLoops loops, Pace pace) {
    clock = new HostClock(pace);
    this.name = name;
    this.loops = loops;
  }

  public Optional<NodeRun> process() {
    return Optional.ofNullable(running);
  }

  /** Stops the threads that carry all disk requests and all NBD traffic, wherever they are. */
  public synchronized boolean freeze() {
    if (isFrozen()) {
      return false;
    }
    var until = new CompletableFuture<Boolean>();
    thawed = until;
    loops.all().forEach(loop -> loop.execute(until::join));
    return true;
  }

  public void thaw() {
    thawed.complete(true);
  }

  public boolean isFrozen() {
    return !thawed.isDone();
  }

  /** No process starts until as many calls of {@link #letUp} have followed. */
  public void holdDown() {
    holds.incrementAndGet();
  }

  public void letUp() {
    holds.decrementAndGet();
  }

  boolean isHeldDown() {
    return holds.get() > 0;
  }

  void setProcess(NodeRun process) {
    running = process;
  }

  @Override
  public String toString() {
    return name;
  }
}
