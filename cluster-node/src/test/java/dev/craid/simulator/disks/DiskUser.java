package dev.craid.simulator.disks;

import java.util.concurrent.CompletableFuture;

/** A process, as the disks know it. */
public final class DiskUser {
  private final String host;
  private volatile boolean dead;
  private final CompletableFuture<Boolean> buried = new CompletableFuture<>();

  public DiskUser(String host) {
    this.host = host;
  }

  public String host() {
    return host;
  }

  /** From now on it starts no request and hears no answer. */
  public void die() {
    dead = true;
  }

  public boolean isDead() {
    return dead;
  }

  /** Completes when nobody can hear the process any more, so that its threads may unwind. */
  CompletableFuture<Boolean> buried() {
    return buried;
  }
}
