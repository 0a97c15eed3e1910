package dev.craid.disk.open;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.PathMatcher;
import java.util.List;
import java.util.regex.PatternSyntaxException;
import java.util.stream.Stream;

/** A shell's path patterns: {@code * ? [a-z] {a,b}}, each within one name. */
final class Glob {
  private Glob() {}

  static boolean isPattern(String text) {
    return text.chars().anyMatch(c -> "*?[{".indexOf(c) >= 0);
  }

  /** Throws IllegalArgumentException, with one line, unless the pattern is well formed. */
  static void validate(String pattern) {
    for (Path name : Path.of(pattern)) {
      try {
        if (isPattern(name.toString())) {
          matcher(name);
        }
      } catch (PatternSyntaxException e) {
        throw new IllegalArgumentException(
            pattern + " is not a valid pattern: " + e.getDescription(), e);
      }
    }
  }

  /** The paths that match now. A directory that cannot be read has no matches. */
  static List<Path> expand(String pattern) {
    Path whole = Path.of(pattern);
    List<Path> found = List.of(Path.of(whole.isAbsolute() ? "/" : ""));
    for (Path name : whole) {
      found = found.stream().flatMap(parent -> children(parent, name).stream()).toList();
    }
    return found.stream().filter(Files::exists).toList();
  }

  private static List<Path> children(Path parent, Path name) {
    if (!isPattern(name.toString())) {
      return List.of(parent.resolve(name));
    }
    PathMatcher matcher = matcher(name);
    try (Stream<Path> entries = Files.list(parent)) {
      return entries
          .filter(entry -> matcher.matches(entry.getFileName()))
          .filter(entry -> isHidden(name) || !isHidden(entry.getFileName()))
          .toList();
    } catch (IOException | UncheckedIOException unreadable) {
      return List.of();
    }
  }

  private static boolean isHidden(Path name) {
    return name.toString().startsWith(".");
  }

  private static PathMatcher matcher(Path name) {
    return name.getFileSystem().getPathMatcher("glob:" + name);
  }
}
