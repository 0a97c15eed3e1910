package dev.craid.support.events;

import dev.craid.proto.Event;
import dev.craid.support.time.Clock;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.slf4j.event.Level;

/** The events that this node has seen. Each is one line in the log, and goes to every watcher. */
public final class EventLog {
  public static final int REMEMBERED = 1000;

  private static final Logger LOG = LoggerFactory.getLogger(EventLog.class);

  private static final Set<String> WARNINGS =
      Set.of(
          "DegradedArray",
          "Fail",
          "FailSpare",
          "DataLost",
          "ReadErrorUncorrected",
          "SyncStalled",
          "NodeLost",
          "FenceFailed",
          "HealingDelayed",
          "HealingStopped",
          "ClientsDropped");

  private final ArrayDeque<Event> past = new ArrayDeque<>();
  private final List<Consumer<Event>> watchers = new ArrayList<>();
  private final Clock clock;

  public EventLog(Clock clock) {
    this.clock = clock;
  }

  /** The events of one array. */
  public final class Source {
    private final String array;

    private Source(String array) {
      this.array = array;
    }

    public String array() {
      return array;
    }

    public void ofArray(String name, String text) {
      add(event(name, text));
    }

    public void ofNode(String name, String node, String text) {
      add(event(name, text).setNode(node));
    }

    public void ofMember(String name, String member, String text) {
      add(event(name, text).setMember(member));
    }

    private Event.Builder event(String name, String text) {
      return Event.newBuilder().setArray(array).setName(name).setText(text);
    }
  }

  public Source source(String array) {
    return new Source(array);
  }

  /** Gives the watcher the remembered events, and then each new one. It must not block. */
  public synchronized void watch(Consumer<Event> watcher) {
    past.forEach(watcher);
    watchers.add(watcher);
  }

  public synchronized void unwatch(Consumer<Event> watcher) {
    watchers.remove(watcher);
  }

  private synchronized void add(Event.Builder builder) {
    Event event = builder.setTimeUnixMillis(clock.now().toEpochMilli()).build();
    LOG.atLevel(WARNINGS.contains(event.getName()) ? Level.WARN : Level.INFO)
        .log("{}: {}: {}", event.getArray(), event.getName(), event.getText());
    if (past.size() == REMEMBERED) {
      past.remove();
    }
    past.add(event);
    watchers.forEach(watcher -> watcher.accept(event));
  }
}
