package dev.craid.cli.output;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.Logger;
import ch.qos.logback.classic.LoggerContext;
import ch.qos.logback.classic.spi.Configurator;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.classic.spi.IThrowableProxy;
import ch.qos.logback.classic.spi.ThrowableProxyUtil;
import ch.qos.logback.core.ConsoleAppender;
import ch.qos.logback.core.LayoutBase;
import ch.qos.logback.core.encoder.LayoutWrappingEncoder;
import ch.qos.logback.core.spi.ContextAwareBase;
import dev.craid.support.text.Text;
import java.nio.charset.StandardCharsets;
import java.time.format.DateTimeFormatter;
import java.time.format.DateTimeFormatterBuilder;
import java.util.List;
import java.util.Locale;
import java.util.logging.LogManager;

/**
 * Logback's configuration, in code so that no start pays for an XML parser. Servers log to standard
 * output, which leaves standard error to the one line that says why they ended.
 */
public final class LogSetup extends ContextAwareBase implements Configurator {
  private static final String SERVER_PROPERTY = "craid.log.server";
  private static final boolean DEBUG = System.getenv("CRAID_DEBUG") != null;

  /** Called before anything logs. Without it, only warnings show, on standard error. */
  public static void forServer() {
    System.setProperty(SERVER_PROPERTY, "true");
    quietGrpc();
  }

  /** gRPC logs through java.util.logging. */
  public static void quietGrpc() {
    if (!DEBUG) {
      LogManager.getLogManager().reset();
    }
  }

  @Override
  public ExecutionStatus configure(LoggerContext context) {
    if (System.getProperty("logback.configurationFile") != null
        || LogSetup.class.getResource("/logback-test.xml") != null) {
      return ExecutionStatus.INVOKE_NEXT_IF_ANY;
    }
    boolean server = Boolean.getBoolean(SERVER_PROPERTY);
    var encoder = new LayoutWrappingEncoder<ILoggingEvent>();
    encoder.setLayout(new OneLine());
    encoder.setCharset(StandardCharsets.UTF_8);
    var console = new ConsoleAppender<ILoggingEvent>();
    console.setContext(context);
    console.setTarget(server ? "System.out" : "System.err");
    console.setEncoder(encoder);
    console.start();
    Logger root = context.getLogger(Logger.ROOT_LOGGER_NAME);
    root.addAppender(console);
    root.setLevel(DEBUG ? Level.WARN : Level.OFF);
    context.getLogger("dev.craid").setLevel(DEBUG ? Level.DEBUG : server ? Level.INFO : Level.WARN);
    // These report a task or a thread that died, which is never chatter.
    context.getLogger("io.netty.util.concurrent.AbstractEventExecutor").setLevel(Level.WARN);
    for (String handler :
        List.of("uring.IoUringIoHandler", "epoll.EpollIoHandler", "nio.NioIoHandler")) {
      context.getLogger("io.netty.channel." + handler).setLevel(Level.WARN);
    }
    context.getLogger("org.apache.zookeeper.server.ZooKeeperCriticalThread").setLevel(Level.ERROR);
    return ExecutionStatus.DO_NOT_INVOKE_NEXT_IF_ANY;
  }

  static final class OneLine extends LayoutBase<ILoggingEvent> {
    private static final DateTimeFormatter TIME =
        new DateTimeFormatterBuilder().appendInstant(3).toFormatter(Locale.ROOT);

    @Override
    public String doLayout(ILoggingEvent event) {
      var text = new StringBuilder(String.valueOf(event.getFormattedMessage()));
      IThrowableProxy thrown = event.getThrowableProxy();
      if (thrown != null) {
        text.append(": ").append(thrown.getClassName()).append(": ").append(thrown.getMessage());
        if (thrown.getStackTraceElementProxyArray().length > 0) {
          text.append(' ').append(thrown.getStackTraceElementProxyArray()[0]);
        }
      }
      return "%s %-5s %s\n%s"
          .formatted(
              TIME.format(event.getInstant()),
              event.getLevel(),
              Text.escape(text.toString()),
              DEBUG && thrown != null ? ThrowableProxyUtil.asString(thrown) : "");
    }
  }
}
