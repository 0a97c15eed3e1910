package dev.craid.cli.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.iscsi.IscsiDevice;
import dev.craid.disk.iscsi.IscsiOptions;
import dev.craid.disk.iscsi.TargetCheck;
import dev.craid.md.Signatures;
import dev.craid.support.error.Refusal;
import dev.craid.support.text.HostName;
import dev.craid.support.text.Text;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

@Command(
    name = "check-target",
    description = "Proves on an unused LUN that its iSCSI target refuses a fenced writer.",
    footer = "  craid check-target iscsi://box1/iqn.2026-01.com.example:box1/1")
public final class CheckTargetCommand implements Callable<Integer> {
  @Spec CommandSpec command = CommandSpec.create();

  @Parameters(
      paramLabel = "MEMBER",
      description = "An iscsi:// address. Its last block is written, and then put back.")
  String member = "";

  @Option(
      names = "--initiator-names",
      paramLabel = "IQN",
      split = ",",
      description = "Two names that the target admits. Default: this host's, and one more")
  List<String> names = new ArrayList<>();

  @Override
  public Integer call() throws IOException {
    if (!IscsiDevice.isAddress(member)) {
      throw Refusal.invalid("only an iscsi:// address has a target to check");
    }
    List<IscsiOptions> both = initiators();
    PrintWriter out = command.commandLine().getOut();
    try (var disks = new OfflineDisks()) {
      try (BlockDevice disk =
          IscsiDevice.open(disks.loops(), member, Access.READ_ONLY, both.getFirst())) {
        Optional<String> content = Signatures.find(disks.io(), disk);
        if (content.isPresent()) {
          throw Refusal.precondition(
              "%s holds %s; check an unused LUN of that target".formatted(member, content.get()));
        }
      }
      TargetCheck.Verdict verdict =
          TargetCheck.run(
              disks.loops(),
              member,
              both.getFirst(),
              both.getLast(),
              line -> out.println(Text.escape(line)));
      if (!verdict.fences()) {
        throw Refusal.precondition(
            member + " does not fence; give its nodes --fence-agent or --fence=manual");
      }
      out.println(
          verdict.tested()
              ? "The target fences. Nodes need no setting for it."
              : "The target fences. Give every node --iscsi-trusted-targets=" + verdict.target());
    }
    return 0;
  }

  private List<IscsiOptions> initiators() throws IOException {
    IscsiOptions options = IscsiOptions.fromEnvironment();
    if (names.isEmpty()) {
      String host = HostName.get();
      return List.of(options.forNode(host), options.forNode(host + ".check"));
    }
    if (names.size() != 2) {
      throw Refusal.invalid("--initiator-names takes two names, with a comma between");
    }
    try {
      return names.stream().map(options::withInitiatorName).toList();
    } catch (IllegalArgumentException e) {
      throw Refusal.invalid(String.valueOf(e.getMessage()));
    }
  }
}
