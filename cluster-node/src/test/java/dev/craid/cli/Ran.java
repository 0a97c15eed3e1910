package dev.craid.cli;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.PrintWriter;
import java.io.StringWriter;

/** How a command line that ran in this process ended. */
public record Ran(int status, String out, String err) {
  public static Ran craid(String... arguments) {
    var out = new StringWriter();
    var err = new StringWriter();
    int status = Craid.run(new PrintWriter(out), new PrintWriter(err), arguments);
    return new Ran(status, out.toString(), err.toString());
  }

  /** Asserts success, and returns the output. */
  public String ok() {
    assertThat(status).as("the status of %s", this).isZero();
    return out;
  }

  public void refused(String text) {
    assertThat(err)
        .hasLineCount(1)
        .startsWith("craid: ")
        .contains(text)
        .doesNotContain("internal error");
    assertThat(status).isNotZero();
  }
}
