package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ArrayCommand;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.offline.OfflineDisks;
import dev.craid.cli.offline.StaleKeys;
import dev.craid.cli.value.Names;
import dev.craid.md.Uuids;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.SyncAction;
import dev.craid.support.error.Refusal;
import dev.craid.support.text.Text;
import dev.craid.tools.dm.DmReport;
import dev.craid.tools.dm.DmTable;
import dev.craid.tools.offline.ArrayCreator;
import dev.craid.tools.offline.ArraySpec;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.net.ConnectException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** dmsetup's commands, for dm-raid's raid1 and raid10. */
@Command(
    name = "dm",
    description = "Creates and shows arrays in the words of dmsetup and dm-raid.",
    footer = "  craid dm status vm0",
    subcommands = {
      DmCommand.Create.class,
      DmCommand.ShowTable.class,
      DmCommand.ShowStatus.class,
      DmCommand.Send.class
    })
public final class DmCommand implements Callable<Integer> {
  @Spec CommandSpec spec = CommandSpec.create();

  @Override
  public Integer call() {
    throw new ParameterException(spec.commandLine(), "name create, table, status or message");
  }

  @Command(
      name = "create",
      description = "Makes a new, empty array from a table, and starts it on the node if one runs.",
      footer = "  craid dm create vm0 --table '0 2097152 raid raid1 1 0 2 - /dev/sdb - /dev/sdc'")
  static final class Create extends ArrayCommand {
    @Option(
        names = "--table",
        required = true,
        paramLabel = "TABLE",
        description = "One line for dm-raid, with '-' for every metadata device.")
    String text = "";

    @Option(
        names = {"-f", "--force"},
        description = "Overwrites members that hold an array or a file system.")
    boolean force;

    @Mixin StaleKeys stale = new StaleKeys();

    @Override
    public int run(AdminClient node) throws IOException {
      DmTable table = DmTable.parse(text);
      ArraySpec wanted = table.toSpec(array()).force(force).staleKeys(stale.keys);
      boolean listening = listens(node);
      if (!listening && (json || table.tuning(array()).isPresent())) {
        throw Refusal.precondition(
            "recovery rates, stripe_cache, writeback and --json need a running node, and none listens; start one, or leave them out");
      }
      String uuid;
      try (var disks = new OfflineDisks()) {
        var made = new ArrayCreator(disks.opener(), disks.io()).create(wanted);
        uuid = Uuids.mdadm(made.superblock().arrayUuid());
      }
      if (!listening) {
        out().println(Text.escape(table.toString()));
        return 0;
      }
      try {
        Array started = node.change().assemble(Names.arrayRequest(uuid));
        Array tuned = table.tuning(uuid).map(rates -> node.change().tune(rates)).orElse(started);
        return print(tuned, () -> List.of(table.toString()));
      } catch (StatusRuntimeException e) {
        throw new IOException(
            "%s is made, but the node did not start and tune it (%s); check its device list, then run craid assemble"
                .formatted(array(), node.explain(e).getMessage()),
            e);
      }
    }

    private static boolean listens(AdminClient node) {
      try {
        var _ = node.read().getStatus(GetStatusRequest.getDefaultInstance());
        return true;
      } catch (StatusRuntimeException e) {
        if (Status.fromThrowable(e).getCause() instanceof ConnectException) {
          return false;
        }
        throw e;
      }
    }
  }

  abstract static class Show extends ClientCommand {
    @Parameters(arity = "0..1", paramLabel = "ARRAY", description = "Default: every active array.")
    @Nullable String name;

    abstract String line(Array array) throws Refusal;

    @Override
    public int run(AdminClient node) throws IOException {
      var lines = new ArrayList<String>();
      if (name != null) {
        Array array = node.read().getArray(Names.arrayRequest(name));
        lines.add(line(array));
        return print(array, () -> lines);
      }
      NodeStatus status = node.read().getStatus(GetStatusRequest.getDefaultInstance());
      for (Array array : status.getArraysList()) {
        if (array.getState() == ArrayState.ARRAY_STATE_ACTIVE) {
          lines.add(array.getName() + ": " + line(array));
        }
      }
      return print(status, () -> lines.isEmpty() ? List.of("No devices found") : lines);
    }
  }

  @Command(
      name = "table",
      description = "Prints an array's present shape as a table.",
      footer = "  craid dm table vm0")
  static final class ShowTable extends Show {
    @Override
    String line(Array array) throws Refusal {
      return DmReport.table(array).toString();
    }
  }

  @Command(
      name = "status",
      description = "Prints health characters, sync ratio, sync action and mismatch count.",
      footer = "  craid dm status vm0")
  static final class ShowStatus extends Show {
    @Override
    String line(Array array) throws Refusal {
      return DmReport.status(array);
    }
  }

  @Command(
      name = "message",
      description = "Sets the sync action for the whole cluster.",
      footer = "  craid dm message vm0 0 check")
  static final class Send extends ArrayCommand {
    @Parameters(
        index = "1..*",
        arity = "1..2",
        paramLabel = "[SECTOR] MESSAGE",
        hideParamSyntax = true,
        description = "idle, frozen, resync, recover, check or repair.")
    List<String> words = new ArrayList<>();

    @Override
    public int run(AdminClient node) throws IOException {
      if (words.size() > 2 || (words.size() == 2 && !words.getFirst().matches("\\d+"))) {
        throw usage("give a sector, such as 0, and one message");
      }
      SyncAction action = SyncCommands.parseAction(this, words.getLast());
      return print(SyncCommands.set(node, array(), action), List::of);
    }
  }
}
