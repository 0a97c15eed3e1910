package dev.craid.cli.value;

import dev.craid.support.error.Refusal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;

/** Finds a program that will be run later. A mistake must show now, not when it is needed. */
public final class Programs {
  private Programs() {}

  public static Path find(String option, Path program) throws Refusal {
    String folders = program.getParent() == null ? System.getenv("PATH") + ":/usr/sbin:." : ".";
    return Stream.of(folders.split(":"))
        .map(folder -> Path.of(folder).resolve(program))
        .filter(file -> Files.isRegularFile(file) && Files.isExecutable(file))
        .map(file -> Path.of(Names.member(file.toAbsolutePath().toString())))
        .findFirst()
        .orElseThrow(
            () ->
                Refusal.invalid(
                    option + " " + program + " is not a program; check its path and mode"));
  }
}
