package dev.craid.manual;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cli.Craid;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;

/** Makes the command reference from the help, and holds the committed page against it. */
class CommandReferenceTest {
  private static final String REWRITE = "bin/test --only CommandReferenceTest -Dcraid.rewrite=true";
  private static final String PREFACE =
      """
      <!-- Made from the help texts. Change those, and run: %s -->

      # Commands

      This page is what `craid COMMAND --help` prints. Every command also takes `--help` and `--version`.
      [The command line](command-line.md) explains how values are written, and what the commands share.
      """
          .formatted(REWRITE);

  /** An option's line, and the lines that its description wraps to. */
  private static final Pattern OPTION = Pattern.compile("(?m)^ {2,6}-.*\\n(?: {8,}.*\\n)*");

  private static final Pattern COMMAND_LIST = Pattern.compile("(?m)^Commands:\\n(?: .*\\n)+");
  private static final Pattern COMMAND = Pattern.compile("(?m)^  ([a-z][\\w-]*)");

  @Test
  void thePageIsCurrent() throws IOException {
    Path page = Tools.projectRoot().resolve("docs/reference/commands.md");
    String current = PREFACE + sections(List.of(), options(help(List.of("status"))));
    if (Boolean.getBoolean("craid.rewrite")) {
      Files.writeString(page, current);
    }

    assertThat(current).contains("## craid node\n", "--session-timeout", "## craid dm create\n");
    assertThat(page).as("the help has changed; run: %s", REWRITE).hasContent(current);
  }

  /** One command's section, and those of its subcommands. Only status shows its options. */
  private static String sections(List<String> command, List<String> statusOptions) {
    String help = help(command);
    boolean refersToStatus =
        !command.equals(List.of("status")) && options(help).containsAll(statusOptions);
    var text = new StringBuilder("\n## " + ("craid " + String.join(" ", command)).strip());
    text.append("\n\n```text\n")
        .append(refersToStatus ? without(help, statusOptions) : help)
        .append("```\n");
    if (refersToStatus) {
      text.append("\nIt also takes the options of [`craid status`](#craid-status).\n");
    }
    for (MatchResult list : COMMAND_LIST.matcher(help).results().toList()) {
      for (MatchResult name : COMMAND.matcher(list.group()).results().toList()) {
        if (!name.group(1).equals("help")) {
          text.append(sections(append(command, name.group(1)), statusOptions));
        }
      }
    }
    return text.toString();
  }

  private static String help(List<String> command) {
    var out = new StringWriter();
    String[] words = append(command, "--help").toArray(String[]::new);
    assertThat(Craid.run(new PrintWriter(out), new PrintWriter(out), words)).as("%s", out).isZero();
    String plain = out.toString().replaceAll("\\e\\[[\\d;]*m", "");
    return plain.replaceAll("(?m)^  (-h, --help|-V, --version) .*\\n", "");
  }

  private static List<String> options(String help) {
    return OPTION.matcher(help).results().map(CommandReferenceTest::unwrapped).toList();
  }

  private static String without(String help, List<String> options) {
    return OPTION.matcher(help).replaceAll(found -> options.contains(unwrapped(found)) ? "" : "$0");
  }

  private static String unwrapped(MatchResult option) {
    return option.group().replaceAll("\\s", "");
  }

  private static List<String> append(List<String> words, String word) {
    var longer = new ArrayList<>(words);
    longer.add(word);
    return longer;
  }
}
