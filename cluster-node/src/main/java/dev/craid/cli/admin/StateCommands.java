package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ArrayCommand;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.output.ArrayText;
import dev.craid.cli.output.Table;
import dev.craid.cli.value.Names;
import dev.craid.proto.Array;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.ListLocksRequest;
import dev.craid.proto.ListLocksResponse;
import dev.craid.proto.Lock;
import dev.craid.proto.NodeStatus;
import dev.craid.support.text.Text;
import dev.craid.tools.mdadm.Mdstat;
import java.io.IOException;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** The commands that only look. */
public final class StateCommands {
  private StateCommands() {}

  @Command(
      name = "status",
      description = "Shows every array with its members, nodes and syncs.",
      footer = "  craid status --admin 127.0.0.1:10810")
  public static final class Status extends ClientCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      NodeStatus status = node.read().getStatus(GetStatusRequest.getDefaultInstance());
      return print(status, () -> ArrayText.status(status));
    }
  }

  @Command(
      name = "detail",
      description = "Shows all about one array.",
      footer = "  craid detail vm0 --test")
  public static final class Detail extends ArrayCommand {
    private static final int DEGRADED = 1;
    private static final int UNUSABLE = 2;
    private static final int UNKNOWN = 4;

    @Option(
        names = {"-t", "--test"},
        description = "Exits as mdadm does: 0 optimal, 1 degraded, 2 unusable, 4 could not tell.")
    void setTest(boolean test) {
      this.test = test;
      if (test) {
        spec.exitCodeOnExecutionException(UNKNOWN).exitCodeOnInvalidInput(UNKNOWN);
      }
    }

    private boolean test;

    @Override
    public int run(AdminClient node) throws IOException {
      Array array = node.read().getArray(Names.arrayRequest(arrayText));
      print(array, () -> ArrayText.detail(array));
      if (!test) {
        return 0;
      }
      return switch (array.getHealth()) {
        case ARRAY_HEALTH_OPTIMAL -> 0;
        case ARRAY_HEALTH_DEGRADED -> DEGRADED;
        case ARRAY_HEALTH_UNUSABLE -> UNUSABLE;
        case ARRAY_HEALTH_UNSPECIFIED, UNRECOGNIZED -> UNKNOWN;
      };
    }
  }

  @Command(
      name = "wait",
      description = "Waits until no fencing or sync runs or is pending on any node.",
      footer = "  craid wait vm0 --timeout=10m")
  public static final class Wait extends ArrayCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      Array array = awaitIdle(node);
      return print(array, () -> List.of(ArrayText.outcome(array)));
    }
  }

  @Command(
      name = "locks",
      description = "Shows who holds and who wants each cluster lock.",
      footer = "  craid locks vm0")
  public static final class Locks extends ClientCommand {
    @Parameters(arity = "0..1", paramLabel = "ARRAY", description = "Default: every array.")
    String array = "";

    @Override
    public int run(AdminClient node) throws IOException {
      ListLocksResponse reply =
          node.read().listLocks(ListLocksRequest.newBuilder().setArray(Names.array(array)).build());
      var table = new Table("ARRAY", "RESOURCE", "NODE", "GRANTED", "REQUESTED");
      for (Lock lock : reply.getLocksList()) {
        table.row(
            lock.getArray(),
            lock.getResource(),
            lock.getNode(),
            orDash(lock.getGrantedMode()),
            orDash(lock.getRequestedMode()));
      }
      return print(reply, () -> table.lines(""));
    }
  }

  @Command(
      name = "mdstat",
      description = "Shows the node's arrays in the format of /proc/mdstat.",
      footer = "  craid mdstat")
  public static final class MdstatCommand extends ClientCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      NodeStatus status = node.read().getStatus(GetStatusRequest.getDefaultInstance());
      if (json) {
        return print(status, List::of);
      }
      // The format has a tab of its own, before resync=PENDING.
      Mdstat.lines(status)
          .forEach(line -> out().println(Text.escape(line).replaceFirst("^( +)\\\\x09", "$1\t")));
      return 0;
    }
  }

  private static String orDash(String text) {
    return text.isEmpty() ? "-" : text;
  }
}
