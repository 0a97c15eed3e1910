package dev.craid.tools.demo;

import java.io.PrintWriter;

/** Runs one craid command line in this process, and returns its exit status. */
@FunctionalInterface
public interface CommandRunner {
  int runCommand(PrintWriter out, PrintWriter err, String... args);
}
