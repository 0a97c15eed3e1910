package dev.craid.cli.offline;

import dev.craid.cli.output.Errors;
import dev.craid.cli.output.ProgressBar;
import dev.craid.cli.value.Sizes;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.support.text.Text;
import dev.craid.support.volume.Extent;
import dev.craid.tools.offline.ArrayExporter;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

@Command(
    name = "export",
    description = "Copies an array into a file, with no node. Writes nothing to the members.",
    footer = "  craid export /dev/sdb /dev/sdc --to data.img")
public final class ExportCommand implements Callable<Integer> {
  @Spec CommandSpec command = CommandSpec.create();

  @Parameters(
      arity = "1..*",
      paramLabel = "MEMBER",
      description = "All the members that you have. Enough for one copy will do.")
  List<String> members = new ArrayList<>();

  @Option(names = "--to", required = true, paramLabel = "FILE", description = "The sparse copy.")
  Path to = Path.of("");

  @Option(
      names = {"-f", "--force"},
      description = "Replaces FILE, reads members in use, and writes zeros for lost blocks.")
  boolean force;

  @Override
  public Integer call() throws IOException {
    CommandLine line = command.commandLine();
    ArrayExporter.Exported array;
    try (var disks = new OfflineDisks();
        var progress = new ProgressBar(line.getOut(), ProgressBar.onTerminal())) {
      var listener =
          new ArrayExporter.ExportListener() {
            @Override
            public void progress(long doneBytes, long totalBytes) {
              progress.show(doneBytes, totalBytes);
            }

            @Override
            public void warn(String warning) {
              progress.erase();
              Errors.print(line, warning);
            }
          };
      array = new ArrayExporter(disks.opener(), disks.io(), listener).export(members, to, force);
    }
    line.getOut()
        .println(
            Text.escape(
                "Exported %s to %s: %s"
                    .formatted(array.name(), to, Sizes.format(array.sizeBytes()))));
    for (Extent lost : array.lost()) {
      Errors.print(
          line, LostRanges.describe(List.of(lost)) + " are lost, and are zeros in the file");
    }
    return array.lost().isEmpty() ? 0 : 1;
  }
}
