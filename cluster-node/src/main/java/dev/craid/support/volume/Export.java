package dev.craid.support.volume;

import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** A volume under its name, until it is withdrawn. Its connections end with it. */
public final class Export {
  private final String name;
  private final Volume volume;
  private final Set<Runnable> disconnects = ConcurrentHashMap.newKeySet();
  private volatile boolean withdrawn;

  public Export(String name, Volume volume) {
    this.name = name;
    this.volume = volume;
  }

  public String name() {
    return name;
  }

  public Volume volume() {
    return volume;
  }

  /** Has the action run, on any thread, when this export is withdrawn or if it already is. */
  public void attach(Runnable disconnect) {
    disconnects.add(disconnect);
    if (withdrawn && disconnects.remove(disconnect)) {
      disconnect.run();
    }
  }

  public void detach(Runnable disconnect) {
    disconnects.remove(disconnect);
  }

  public int connections() {
    return disconnects.size();
  }

  /** Ends every connection. */
  public void withdraw() {
    withdrawn = true;
    for (Runnable disconnect : Set.copyOf(disconnects)) {
      if (disconnects.remove(disconnect)) {
        disconnect.run();
      }
    }
  }
}
