package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.output.ArrayText;
import dev.craid.cli.output.Errors;
import dev.craid.cli.value.Names;
import dev.craid.cli.value.Programs;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.Event;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.WatchEventsRequest;
import dev.craid.support.text.Text;
import dev.craid.support.time.Clock;
import dev.craid.tools.mdadm.AlertProgram;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.Iterator;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "events",
    description = "Prints recent events of the whole cluster, then follows new ones.",
    footer = {
      "  craid events --no-follow --json",
      "  craid events --program /usr/local/bin/page-me"
    })
public final class EventsCommand extends ClientCommand {
  @Parameters(paramLabel = "ARRAY", description = "Default: every array.")
  List<String> arrays = new ArrayList<>();

  @Option(names = "--no-follow", description = "Ends after the events that the node remembers.")
  boolean pastOnly;

  @Option(
      names = {"-p", "--program", "--alert"},
      paramLabel = "PROGRAM",
      description = "Runs PROGRAM EVENT /dev/md/NAME [MEMBER] for each new event, as mdadm does.")
  @Nullable Path program;

  @Option(
      names = "--program-timeout",
      paramLabel = "TIME",
      description = "Kills the program after this long. Default: 30s")
  Duration programTimeout = Duration.ofSeconds(30);

  @Option(
      names = {"-1", "--oneshot"},
      description = "Reports the arrays that are degraded now, and ends.")
  boolean oneshot;

  @Option(
      names = {"-t", "--test"},
      description = "Starts with a TestMessage for each array.")
  boolean test;

  private final Set<String> wanted = new HashSet<>();
  private @Nullable AlertProgram alert;
  private boolean alertFailed;

  @Override
  public int run(AdminClient node) throws IOException {
    if (program != null) {
      if (!programTimeout.isPositive()) {
        throw usage("--program-timeout must be above zero");
      }
      alert = new AlertProgram(Programs.find("--program", program), programTimeout);
    }
    for (String array : arrays) {
      wanted.add(node.read().getArray(Names.arrayRequest(array)).getName());
    }
    // A monitor that starts again must not page anyone for history. It reads the past before the
    // present, so that a failure in between is reported twice and not lost.
    boolean monitors = alert != null && !pastOnly;
    var history = new ArrayList<Event>();
    if (monitors && !oneshot) {
      watch(node, true).forEachRemaining(history::add);
    }
    if (monitors || oneshot || test) {
      reportPresent(node.read().getStatus(GetStatusRequest.getDefaultInstance()));
    }
    if (!oneshot) {
      for (Iterator<Event> events = watch(node, pastOnly);
          !out().checkError() && events.hasNext(); ) {
        Event event = events.next();
        if (!history.remove(event)) {
          report(event);
        }
      }
    }
    return alertFailed ? 1 : 0;
  }

  private static Iterator<Event> watch(AdminClient node, boolean pastOnly) {
    return (pastOnly ? node.read() : node.follow())
        .watchEvents(WatchEventsRequest.newBuilder().setPastOnly(pastOnly).build());
  }

  private void reportPresent(NodeStatus status) throws IOException {
    for (Array array : status.getArraysList()) {
      Event.Builder event =
          Event.newBuilder()
              .setTimeUnixMillis(Clock.SYSTEM.now().toEpochMilli())
              .setArray(array.getName())
              .setText(ArrayText.state(array));
      if (test) {
        report(event.setName("TestMessage").build());
      }
      if (array.getHealth() == ArrayHealth.ARRAY_HEALTH_DEGRADED
          || array.getHealth() == ArrayHealth.ARRAY_HEALTH_UNUSABLE) {
        report(event.setName("DegradedArray").build());
      }
    }
  }

  private void report(Event event) throws IOException {
    if (!wanted.isEmpty() && !wanted.contains(event.getArray())) {
      return;
    }
    out().println(json ? Json.of(event, true) : line(event));
    if (alert != null) {
      try {
        alert.run(event);
      } catch (InterruptedIOException e) {
        throw e;
      } catch (IOException e) {
        alertFailed = true; // The next event may matter more.
        Errors.print(spec.commandLine(), Errors.describe(e));
      }
    }
  }

  static String line(Event event) {
    Instant time = Instant.ofEpochMilli(event.getTimeUnixMillis()).truncatedTo(ChronoUnit.SECONDS);
    return Text.escape(
        time
            + " "
            + event.getName()
            + " "
            + (event.getArray().isEmpty() ? "-" : event.getArray())
            + (event.getNode().isEmpty() ? "" : " node=" + event.getNode())
            + (event.getMember().isEmpty() ? "" : " member=" + event.getMember())
            + (event.getText().isEmpty() ? "" : ": " + event.getText()));
  }
}
