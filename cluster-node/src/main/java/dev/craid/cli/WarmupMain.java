package dev.craid.cli;

import dev.craid.cli.output.Errors;
import dev.craid.cli.output.LogSetup;
import dev.craid.cli.server.NodeCommand;
import dev.craid.node.NodeSettings;
import dev.craid.tools.demo.Warmup;
import java.io.IOException;
import java.nio.file.Path;
import picocli.CommandLine;

/** The entry point through which bin/craid runs the {@link Warmup}. */
final class WarmupMain {
  private WarmupMain() {}

  public static void main(String[] args) {
    LogSetup.quietGrpc();
    try {
      new Warmup(Craid::run, WarmupMain::nodeSettings).run(Path.of(args[0]));
    } catch (IOException | InterruptedException | RuntimeException e) {
      // The classes that were loaded so far are still worth a cache.
      System.err.println("craid: the rehearsal ended early: " + Errors.describe(e));
    }
    System.exit(0);
  }

  private static NodeSettings nodeSettings(String... args) throws IOException {
    var command = new NodeCommand();
    Craid.withConverters(new CommandLine(command)).parseArgs(args);
    return command.settings();
  }
}
