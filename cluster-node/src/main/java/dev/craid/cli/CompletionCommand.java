package dev.craid.cli;

import java.util.Locale;
import java.util.concurrent.Callable;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.AutoComplete;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

@Command(
    name = "completion",
    description = "Prints a completion script for bash and zsh.",
    footer = "  source <(craid completion)")
final class CompletionCommand implements Callable<Integer> {
  private static final Pattern CHOICES = Pattern.compile("_args=\\(\".*\"\\)");

  enum Shell {
    BASH,
    ZSH
  }

  @Spec CommandSpec command = CommandSpec.create();

  @Parameters(arity = "0..1", paramLabel = "bash|zsh", description = "One script serves both.")
  Shell shell = Shell.BASH;

  @Override
  public Integer call() {
    String script = AutoComplete.bash("craid", command.root().commandLine());
    // picocli offers an enum's names, and the manual spells them in lower case.
    command
        .commandLine()
        .getOut()
        .print(
            CHOICES
                .matcher(script)
                .replaceAll(
                    list -> Matcher.quoteReplacement(list.group().toLowerCase(Locale.ROOT))));
    return 0;
  }
}
