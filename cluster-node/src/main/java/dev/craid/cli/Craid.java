package dev.craid.cli;

import java.io.PrintWriter;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.List;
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
    footer = "  craid demo")
public final class Craid implements Callable<Integer> {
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
          StateCommands.Status.class,
          StateCommands.Detail.class,
          StateCommands.Wait.class,
          StateCommands.Locks.class,
          StateCommands.Events.class,
          LifecycleCommands.Assemble.class,
          LifecycleCommands.Stop.class,
          MemberCommands.Fail.class,
          MemberCommands.Remove.class,
          MemberCommands.Add.class,
          MemberCommands.ReAdd.class,
          MemberCommands.Replace.class,
          MemberCommands.Rebuild.class,
          MemberCommands.WriteMostly.class,
          SyncCommands.Check.class,
          SyncCommands.Repair.class,
          SyncCommands.Action.class,
          SyncCommands.Tune.class,
          GrowCommand.class,
          LifecycleCommands.FenceAck.class,
          CommandLine.HelpCommand.class);

  @Spec CommandSpec spec = CommandSpec.create();

  private Craid() {}

  public static void main(String[] args) {
    if (ClientCommand.class.isAssignableFrom(commandsFor(args).getFirst())) {
      ClientCommand.prepareProcess();
    }
    System.exit(
        run(
            new PrintWriter(System.out, true, StandardCharsets.UTF_8),
            new PrintWriter(System.err, true, StandardCharsets.UTF_8),
            args));
  }

  /** Runs one command in this process, and returns its exit status. */
  public static int run(PrintWriter out, PrintWriter err, String... args) {
    var line = new CommandLine(new Craid());
    commandsFor(args).forEach(line::addSubcommand);
    line.setOut(out)
        .setErr(err)
        .setExpandAtFiles(false)
        .setCaseInsensitiveEnumValuesAllowed(true)
        .registerConverter(Duration.class, Durations::parse)
        .registerConverter(InetSocketAddress.class, HostPort::parse)
        .setParameterExceptionHandler(Errors::usage)
        .setExecutionExceptionHandler(Errors::failure);
    try {
      return line.execute(args);
    } finally {
      out.flush();
      err.flush();
    }
  }

  /** Inspecting a command loads its classes, so only the one that is asked for is inspected. */
  private static List<Class<?>> commandsFor(String[] args) {
    if (args.length > 0 && !args[0].equals("help")) {
      for (Class<?> command : COMMANDS) {
        if (command.getAnnotation(Command.class).name().equals(args[0])) {
          return List.of(command);
        }
      }
    }
    return COMMANDS;
  }

  @Override
  public Integer call() {
    throw new ParameterException(spec.commandLine(), "name a command, such as demo or status");
  }
}
