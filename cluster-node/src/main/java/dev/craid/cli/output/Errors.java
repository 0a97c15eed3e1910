package dev.craid.cli.output;

import dev.craid.node.config.Spelling;
import dev.craid.support.text.Text;
import dev.craid.tools.mdadm.MdadmOptions;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotDirectoryException;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import picocli.CommandLine;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.ParseResult;
import picocli.CommandLine.UnmatchedArgumentException;

/** Turns whatever ends a command into one line on standard error. */
public final class Errors {
  private Errors() {}

  public static int usage(ParameterException error, String[] args) {
    CommandLine line = error.getCommandLine();
    String message = String.valueOf(error.getMessage()).replaceFirst("^Error: ", "");
    if (error instanceof UnmatchedArgumentException unmatched
        && !unmatched.getUnmatched().isEmpty()) {
      message = unmatched(unmatched, message);
    }
    print(line, message + "; see '" + line.getCommandSpec().qualifiedName() + " --help'");
    return line.getCommandSpec().exitCodeOnInvalidInput();
  }

  private static String unmatched(UnmatchedArgumentException error, String message) {
    CommandLine line = error.getCommandLine();
    String word = error.getUnmatched().getFirst();
    List<String> alike = error.getSuggestions();
    if (error.isUnknownOption()) {
      return MdadmOptions.whyNot(word, line.getCommandName())
          .filter(_ -> line.getParent() != null)
          .orElse(alike.isEmpty() ? message : meant(message, word, alike));
    }
    Set<String> commands = line.getSubcommands().keySet();
    if (commands.isEmpty()) {
      return "'" + word + "' is one argument too many";
    }
    String none = "there is no command '" + word + "'";
    if (line.getParent() != null) {
      return none + " here, only " + String.join(", ", commands);
    }
    return alike.isEmpty() ? none : meant(none, word, commands);
  }

  private static String meant(String message, String word, Collection<String> names) {
    return message
        + " (did you mean "
        + Spelling.nearest(word.replaceFirst("=.*", ""), names)
        + "?)";
  }

  public static int failure(Exception error, CommandLine line, ParseResult parsed) {
    print(line, describe(error));
    if (System.getenv("CRAID_DEBUG") != null) {
      error.printStackTrace(line.getErr());
    }
    return line.getCommandSpec().exitCodeOnExecutionException();
  }

  public static void print(CommandLine line, String message) {
    line.getErr().println("craid: " + Text.escape(message));
  }

  public static String describe(Throwable error) {
    return switch (error) {
      case UncheckedIOException e when e.getCause() != null -> describe(e.getCause());
      case NoSuchFileException e -> e.getFile() + " does not exist; check the path";
      case AccessDeniedException e -> e.getFile() + ": permission denied; check its owner and mode";
      case NotDirectoryException e -> e.getFile() + " is not a directory; check the path";
      case FileAlreadyExistsException e -> e.getFile() + " is in the way; choose another path";
      case IOException e when e.getMessage() != null -> String.valueOf(e.getMessage());
      case IllegalArgumentException e when e.getMessage() != null -> String.valueOf(e.getMessage());
      case InterruptedException _ -> "interrupted";
      default -> "internal error: " + error + "; set CRAID_DEBUG=1 to see where";
    };
  }
}
