package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;

/** How a command ended. */
record Result(String command, int status, String out, String err) {
  /** Asserts success. */
  @CanIgnoreReturnValue
  Result ok() {
    assertThat(status).as("the status of %s", this).isZero();
    return this;
  }

  /** Asserts a failure with one line on standard error that has all these parts. */
  @CanIgnoreReturnValue
  Result refused(String... parts) {
    assertThat(status).as("the status of %s", this).isNotZero();
    assertThat(err)
        .as("%s", this)
        .hasLineCount(1)
        .startsWith("craid: ")
        .doesNotContain("internal error");
    for (String part : parts) {
      assertThat(err).contains(part);
    }
    return this;
  }

  @Override
  public String toString() {
    return "`" + command + "`, which printed:\n" + out + err;
  }
}
