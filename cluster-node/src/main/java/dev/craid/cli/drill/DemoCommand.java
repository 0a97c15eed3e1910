package dev.craid.cli.drill;

import dev.craid.cli.output.LogSetup;
import dev.craid.cli.server.Daemon;
import dev.craid.support.error.Refusal;
import dev.craid.tools.demo.CommandRunner;
import dev.craid.tools.demo.Demo;
import dev.craid.tools.scratch.ScratchCluster;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Spec;

/** Owns the demo's directory and processes. */
@Command(
    name = "demo",
    description = {
      "Runs a three-node mirror on loopback, breaks it, and serves it until Ctrl-C.",
      "It writes only the array's last MiB, and leaves that alone once you have written there."
    },
    footer = "  craid demo --dir /var/tmp/craid-demo")
public final class DemoCommand implements Callable<Integer> {
  @Spec CommandSpec spec = CommandSpec.create();

  @Option(
      names = "--dir",
      paramLabel = "DIR",
      description = "Keeps the disks and logs between runs. Default: ${DEFAULT-VALUE}")
  Path dir = Path.of("craid-demo");

  @Override
  public Integer call() throws IOException, InterruptedException {
    LogSetup.quietGrpc();
    String launcher = System.getProperty("craid.launcher");
    if (launcher == null) {
      throw Refusal.precondition("the demo starts other processes; run it through bin/craid");
    }
    Path home = Files.createDirectories(dir).toRealPath();
    try (var lock =
            FileChannel.open(
                home.resolve("demo.lock"), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
        var cluster = new ScratchCluster(Path.of(launcher), home)) {
      if (lock.tryLock() == null) {
        throw Refusal.precondition("a demo runs in " + home + "; stop it, or give another --dir");
      }
      var demo =
          new Demo(
              cluster,
              home,
              launcher,
              spec.commandLine().getOut(),
              (CommandRunner) spec.root().userObject());
      return Daemon.serve(spec.commandLine(), demo::run, demo::stop);
    }
  }
}
