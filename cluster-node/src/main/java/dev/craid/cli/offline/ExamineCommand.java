package dev.craid.cli.offline;

import com.google.gson.GsonBuilder;
import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import dev.craid.cli.output.Errors;
import dev.craid.tools.offline.Examiner;
import java.io.IOException;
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
    name = "examine",
    description = "Prints superblocks and bitmap slots. Exits 1 if craid cannot use a member.",
    footer = "  craid examine /dev/sdb /dev/sdc")
public final class ExamineCommand implements Callable<Integer> {
  @Spec CommandSpec command = CommandSpec.create();

  @Parameters(
      arity = "1..*",
      paramLabel = "MEMBER",
      description = "Files, block devices or iscsi:// addresses.")
  List<String> members = new ArrayList<>();

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Option(
      names = "--badblocks",
      description = "Print only the bad-block list, as mdadm --examine-badblocks does.")
  boolean badBlocks;

  /** A member that cannot be read does not hide the others. */
  @Override
  public Integer call() throws IOException {
    CommandLine line = command.commandLine();
    var described = new JsonArray();
    var problems = new ArrayList<String>();
    try (var disks = new OfflineDisks()) {
      var examiner = new Examiner(disks.opener(), disks.io());
      for (String member : members) {
        try {
          Examiner.Report report = examiner.examine(member);
          problems.addAll(report.problems());
          var facts = new MemberFacts(report);
          if (json) {
            described.add(facts.json());
          } else {
            (badBlocks ? MemberFacts.badBlockLines(report) : facts.lines())
                .forEach(line.getOut()::println);
          }
        } catch (IOException e) {
          problems.add(Errors.describe(e));
        }
      }
    }
    if (json) {
      var gson = new GsonBuilder().setPrettyPrinting().disableHtmlEscaping().create();
      var all = new JsonObject();
      all.add("members", described);
      all.add("problems", gson.toJsonTree(problems));
      line.getOut().println(gson.toJson(all));
    }
    problems.forEach(problem -> Errors.print(line, problem));
    return problems.isEmpty() ? 0 : 1;
  }
}
