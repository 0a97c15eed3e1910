package dev.craid.cli;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotDirectoryException;
import picocli.CommandLine;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.ParseResult;
import picocli.CommandLine.UnmatchedArgumentException;

/** Turns whatever ends a command into one line on standard error. */
final class Errors {
  private Errors() {}

  static int usage(ParameterException error, String[] args) {
    CommandLine line = error.getCommandLine();
    String message = String.valueOf(error.getMessage()).replaceFirst("^Error: ", "");
    if (error instanceof UnmatchedArgumentException unmatched) {
      if (line.getParent() == null && !unmatched.isUnknownOption()) {
        message = "there is no command '" + unmatched.getUnmatched().getFirst() + "'";
      }
      if (!unmatched.getSuggestions().isEmpty()) {
        message += " (did you mean " + unmatched.getSuggestions().getFirst() + "?)";
      }
    }
    print(line, message + "; see '" + line.getCommandSpec().qualifiedName() + " --help'");
    return line.getCommandSpec().exitCodeOnInvalidInput();
  }

  static int failure(Exception error, CommandLine line, ParseResult parsed) {
    print(line, describe(error));
    if (System.getenv("CRAID_DEBUG") != null) {
      error.printStackTrace(line.getErr());
    }
    return line.getCommandSpec().exitCodeOnExecutionException();
  }

  static void print(CommandLine line, String message) {
    line.getErr().println("craid: " + Text.escape(message));
  }

  static String describe(Throwable error) {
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
