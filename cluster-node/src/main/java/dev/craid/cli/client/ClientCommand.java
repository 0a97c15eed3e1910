package dev.craid.cli.client;

import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.MessageOrBuilder;
import com.google.protobuf.util.JsonFormat;
import dev.craid.cli.output.ArrayText;
import dev.craid.cli.value.HostPort;
import dev.craid.proto.Array;
import dev.craid.support.text.Text;
import io.grpc.StatusRuntimeException;
import io.netty.util.internal.logging.InternalLoggerFactory;
import io.netty.util.internal.logging.JdkLoggerFactory;
import java.io.IOException;
import java.io.PrintWriter;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.function.Supplier;
import java.util.logging.LogManager;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** A command that talks to a node's admin port. */
public abstract class ClientCommand implements Callable<Integer> {
  @Spec public CommandSpec spec = CommandSpec.create();

  @Option(
      names = "--admin",
      order = 100,
      paramLabel = "HOST:PORT",
      defaultValue = "${env:CRAID_ADMIN:-" + HostPort.DEFAULT_ADMIN + "}",
      description = "Any node's admin port. Default: CRAID_ADMIN, or " + HostPort.DEFAULT_ADMIN)
  InetSocketAddress admin = HostPort.parse(HostPort.DEFAULT_ADMIN);

  @Option(
      names = "--tls-dir",
      order = 101,
      paramLabel = "DIR",
      defaultValue = "${env:CRAID_TLS_DIR}",
      description = "Holds ca-cert.pem, client-cert.pem and client-key.pem. Default: CRAID_TLS_DIR")
  @Nullable Path tlsDir;

  @Option(
      names = "--timeout",
      order = 102,
      paramLabel = "TIME",
      description = "Gives up after this long. Default: 10s to read, 2m to change, never to wait.")
  @Nullable Duration timeout;

  @Option(names = "--json", order = 103, description = "Prints the admin API's reply as JSON.")
  public boolean json;

  /** One call needs neither a native transport nor Logback. */
  public static void prepareProcess() {
    System.setProperty("io.netty.transport.noNative", "true");
    System.setProperty("io.netty.jfr.enabled", "false");
    InternalLoggerFactory.setDefaultFactory(JdkLoggerFactory.INSTANCE);
    LogManager.getLogManager().reset();
  }

  public abstract int run(AdminClient node) throws IOException;

  @Override
  public Integer call() throws IOException {
    try (var node = new AdminClient(admin, unlessEmpty(tlsDir), timeout)) {
      try {
        return run(node);
      } catch (StatusRuntimeException e) {
        throw node.explain(e);
      }
    }
  }

  /** An empty --tls-dir overrides CRAID_TLS_DIR. */
  public static @Nullable Path unlessEmpty(@Nullable Path dir) {
    return dir == null || dir.toString().isEmpty() ? null : dir;
  }

  public final PrintWriter out() {
    return spec.commandLine().getOut();
  }

  public final ParameterException usage(String message) {
    return new ParameterException(spec.commandLine(), message);
  }

  /** Prints the reply as JSON if that was asked for, and otherwise the lines. */
  public final int print(MessageOrBuilder reply, Supplier<List<String>> lines) throws IOException {
    if (json) {
      out().println(Json.of(reply, false));
    } else {
      lines.get().forEach(line -> out().println(Text.escape(line)));
    }
    return 0;
  }

  /** Says what was done, and what state that left the array in. */
  public final int done(Array array, String what) throws IOException {
    return print(array, () -> List.of(what + "; " + ArrayText.outcome(array)));
  }

  /** Apart, so that the JSON library is loaded only when it is used. */
  public static final class Json {
    private Json() {}

    public static String of(MessageOrBuilder message, boolean oneLine)
        throws InvalidProtocolBufferException {
      JsonFormat.Printer printer =
          JsonFormat.printer().preservingProtoFieldNames().alwaysPrintFieldsWithNoPresence();
      return (oneLine ? printer.omittingInsignificantWhitespace() : printer).print(message);
    }
  }
}
