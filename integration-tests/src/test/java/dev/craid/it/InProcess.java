package dev.craid.it;

import dev.craid.cli.Craid;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.List;

/** The command line without the cost of a JVM, for steps that only set a test up. */
final class InProcess {
  private InProcess() {}

  static Result craid(List<String> arguments) {
    var out = new StringWriter();
    var err = new StringWriter();
    int status =
        Craid.run(new PrintWriter(out), new PrintWriter(err), arguments.toArray(String[]::new));
    return new Result(
        "craid " + String.join(" ", arguments), status, out.toString(), err.toString());
  }
}
