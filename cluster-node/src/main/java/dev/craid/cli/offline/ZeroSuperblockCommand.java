package dev.craid.cli.offline;

import dev.craid.tools.offline.SuperblockEraser;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "zero-superblock",
    description = "Makes disks that no node is using forget their array. Their data stays.",
    footer = "  craid zero-superblock /dev/sdb /dev/sdc")
public final class ZeroSuperblockCommand implements Callable<Integer> {
  @Parameters(
      arity = "1..*",
      paramLabel = "MEMBER",
      description = "Files, block devices or iscsi:// addresses.")
  List<String> members = new ArrayList<>();

  @Option(
      names = {"-f", "--force"},
      description = "Also erase a superblock that is damaged.")
  boolean force;

  @Mixin StaleKeys stale = new StaleKeys();

  @Override
  public Integer call() throws IOException {
    try (var disks = new OfflineDisks()) {
      new SuperblockEraser(disks.opener(), disks.io()).erase(members, force, stale.keys);
    }
    return 0;
  }
}
