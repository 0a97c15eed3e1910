package dev.craid.simulator.report;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.classic.spi.ThrowableProxyUtil;
import ch.qos.logback.core.Appender;
import ch.qos.logback.core.AppenderBase;
import dev.craid.support.events.EventLog;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import org.slf4j.LoggerFactory;

/**
 * Sends the log to the timelines while it is open. A logged error, a logged bug and a thread that
 * dies of an exception are findings.
 */
public final class LogWatch extends AppenderBase<ILoggingEvent> implements AutoCloseable {
  /** Threads belong to the cluster of the thread that made them. */
  private static final InheritableThreadLocal<Timeline> CLUSTER = new InheritableThreadLocal<>();

  private final Logger root = (Logger) LoggerFactory.getLogger(Logger.ROOT_LOGGER_NAME);
  private final Logger apache = (Logger) LoggerFactory.getLogger("org.apache");
  private final Level rootLevel = root.getLevel();
  private final Level apacheLevel = apache.getLevel();
  private final List<Appender<ILoggingEvent>> displaced = new ArrayList<>();
  private final Thread.UncaughtExceptionHandler handler =
      Thread.getDefaultUncaughtExceptionHandler();
  private final Timeline strays;

  /** What comes from a thread of no cluster goes to {@code strays}. */
  public LogWatch(Timeline strays) {
    this.strays = strays;
    root.iteratorForAppenders().forEachRemaining(displaced::add);
    displaced.forEach(root::detachAppender);
    root.setLevel(Level.WARN);
    apache.setLevel(Level.OFF);
    setContext(root.getLoggerContext());
    start();
    root.addAppender(this);
    Thread.setDefaultUncaughtExceptionHandler(
        (thread, failure) -> root.error("the thread {} has died", thread.getName(), failure));
  }

  public static void adoptThread(Timeline timeline) {
    CLUSTER.set(timeline);
  }

  @Override
  protected void append(ILoggingEvent event) {
    Timeline timeline = Objects.requireNonNullElse(CLUSTER.get(), strays);
    String trace =
        event.getThrowableProxy() == null
            ? ""
            : "\n" + ThrowableProxyUtil.asString(event.getThrowableProxy());
    // Netty logs a task that throws as a warning.
    if (event.getLevel().equals(Level.ERROR) || trace.contains("at dev.craid.")) {
      timeline.find("logged error", event.getFormattedMessage() + trace);
    } else if (!event.getLoggerName().equals(EventLog.class.getName())) {
      String line = "log: " + event.getFormattedMessage();
      // A node that waits for its owner to serve knocks many times a second.
      if (!line.endsWith("an export that does not exist")) {
        timeline.note(line);
      }
    }
  }

  @Override
  public void close() {
    Thread.setDefaultUncaughtExceptionHandler(handler);
    root.detachAppender(this);
    displaced.forEach(root::addAppender);
    root.setLevel(rootLevel);
    apache.setLevel(apacheLevel);
  }
}
