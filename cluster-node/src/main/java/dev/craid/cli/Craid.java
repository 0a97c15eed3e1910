package dev.craid.cli;

import dev.craid.cli.admin.DmCommand;
import dev.craid.cli.admin.EventsCommand;
import dev.craid.cli.admin.GrowCommand;
import dev.craid.cli.admin.LifecycleCommands;
import dev.craid.cli.admin.MemberCommands;
import dev.craid.cli.admin.StateCommands;
import dev.craid.cli.admin.SyncCommands;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.drill.DemoCommand;
import dev.craid.cli.drill.DrillCommand;
import dev.craid.cli.offline.CheckTargetCommand;
import dev.craid.cli.offline.CreateCommand;
import dev.craid.cli.offline.ExamineCommand;
import dev.craid.cli.offline.ExportCommand;
import dev.craid.cli.offline.ZeroSuperblockCommand;
import dev.craid.cli.output.Errors;
import dev.craid.cli.server.NodeCommand;
import dev.craid.cli.server.ZooKeeperCommand;
import dev.craid.cli.value.Durations;
import dev.craid.cli.value.HostPort;
import dev.craid.support.error.Refusal;
import dev.craid.support.text.Text;
import dev.craid.tools.demo.CommandRunner;
import dev.craid.tools.mdadm.MdadmSyntax;
import java.io.PrintWriter;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.ScopeType;
import picocli.CommandLine.Spec;

/** The program's entry point. */
@Command(
    name = "craid",
    scope = ScopeType.INHERIT,
    mixinStandardHelpOptions = true,
    versionProvider = Version.class,
    sortOptions = false,
    abbreviateSynopsis = true,
    usageHelpWidth = 100,
    description = "Clustered RAID in user space, in Linux md's disk format.",
    footerHeading = "%nExample:%n",
    footer = {
      "  craid demo",
      "  craid /dev/md/vm0 --fail /dev/sdb --remove /dev/sdb     (mdadm's spellings work too)"
    })
public final class Craid implements Callable<Integer>, CommandRunner {
  /** In the order of the help page. A command writes to its command line's out and err. */
  private static final List<Class<?>> COMMANDS =
      List.of(
          DemoCommand.class,
          DrillCommand.class,
          ZooKeeperCommand.class,
          NodeCommand.class,
          CreateCommand.class,
          ExamineCommand.class,
          ZeroSuperblockCommand.class,
          ExportCommand.class,
          CheckTargetCommand.class,
          StateCommands.Status.class,
          StateCommands.Detail.class,
          StateCommands.MdstatCommand.class,
          StateCommands.Wait.class,
          StateCommands.Locks.class,
          EventsCommand.class,
          LifecycleCommands.Assemble.class,
          LifecycleCommands.Stop.class,
          MemberCommands.FailCommand.class,
          MemberCommands.RemoveCommand.class,
          MemberCommands.AddCommand.class,
          MemberCommands.ReAddCommand.class,
          MemberCommands.ReplaceCommand.class,
          MemberCommands.RebuildCommand.class,
          MemberCommands.WriteMostlyCommand.class,
          SyncCommands.Check.class,
          SyncCommands.Repair.class,
          SyncCommands.Action.class,
          SyncCommands.Tune.class,
          GrowCommand.class,
          LifecycleCommands.FenceAck.class,
          DmCommand.class,
          CompletionCommand.class,
          CommandLine.HelpCommand.class);

  @Spec CommandSpec spec = CommandSpec.create();

  private Craid() {}

  public static void main(String[] args) {
    System.exit(
        run(
            new PrintWriter(System.out, true, StandardCharsets.UTF_8),
            new PrintWriter(System.err, true, StandardCharsets.UTF_8),
            ClientCommand::prepareProcess,
            args));
  }

  /** Runs one command line in this process, and returns its exit status. */
  public static int run(PrintWriter out, PrintWriter err, String... args) {
    return run(out, err, () -> {}, args);
  }

  private static int run(PrintWriter out, PrintWriter err, Runnable beforeClient, String[] args) {
    MdadmSyntax.Plan plan;
    try {
      plan = MdadmSyntax.translate(List.of(args), name -> find(name).isPresent());
    } catch (Refusal e) {
      err.println("craid: " + Text.escape(e.getMessage() + "; see 'craid --help'"));
      err.flush();
      return CommandLine.ExitCode.USAGE;
    }
    Class<?> first = commandsFor(plan.commands().getFirst()).getFirst();
    if (ClientCommand.class.isAssignableFrom(first) || first == DmCommand.class) {
      beforeClient.run();
    }
    int worst = 0;
    for (List<String> command : plan.commands()) {
      if (worst == 0 || !plan.chained()) {
        worst = Math.max(worst, execute(out, err, command));
      }
    }
    return worst;
  }

  private static int execute(PrintWriter out, PrintWriter err, List<String> args) {
    var line = new CommandLine(new Craid());
    commandsFor(args).forEach(line::addSubcommand);
    withConverters(line)
        .setOut(out)
        .setErr(err)
        .setExpandAtFiles(false)
        .setCaseInsensitiveEnumValuesAllowed(true)
        .setParameterExceptionHandler(Errors::usage)
        .setExecutionExceptionHandler(Errors::failure);
    try {
      return line.execute(args.toArray(String[]::new));
    } finally {
      out.flush();
      err.flush();
    }
  }

  static CommandLine withConverters(CommandLine line) {
    return line.registerConverter(Duration.class, Durations::parse)
        .registerConverter(InetSocketAddress.class, HostPort::parse);
  }

  /** Inspecting a command loads its classes, so only the one that is asked for is inspected. */
  private static List<Class<?>> commandsFor(List<String> args) {
    return args.stream()
        .findFirst()
        .filter(name -> !name.equals("help") && !name.equals("completion"))
        .flatMap(Craid::find)
        .<List<Class<?>>>map(List::of)
        .orElse(COMMANDS);
  }

  private static Optional<Class<?>> find(String name) {
    return COMMANDS.stream()
        .filter(command -> command.getAnnotation(Command.class).name().equals(name))
        .findFirst();
  }

  @Override
  public int runCommand(PrintWriter out, PrintWriter err, String... args) {
    return run(out, err, args);
  }

  @Override
  public Integer call() {
    throw new ParameterException(spec.commandLine(), "name a command, such as demo or status");
  }
}
