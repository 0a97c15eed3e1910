package dev.craid.testing;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.TimeUnit;

/** Runs short outside programs, found by {@link Tools#require}. */
public final class Programs {
  private static final int DEADLINE_SECONDS = 60;

  /** The output holds both streams. */
  public record Result(int status, String output) {}

  private Programs() {}

  /** The output of a program that must succeed. */
  public static String run(String program, Object... arguments) throws IOException {
    Result result = attempt(program, arguments);
    assertThat(result.status()).as("%s: %s", program, result.output()).isZero();
    return result.output();
  }

  public static Result attempt(String program, Object... arguments) throws IOException {
    var command = new ArrayList<>(List.of(Tools.require(program)));
    Arrays.stream(arguments).map(String::valueOf).forEach(command::add);
    Path log = Files.createTempFile("craid-program", ".log");
    Process process =
        new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(log.toFile()).start();
    try {
      process.getOutputStream().close();
      assertThat(process.waitFor(DEADLINE_SECONDS, TimeUnit.SECONDS))
          .as("%s ends", command)
          .isTrue();
      return new Result(process.exitValue(), new String(Files.readAllBytes(log), UTF_8).strip());
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException(command + " was interrupted");
    } finally {
      process.destroyForcibly();
      Files.delete(log);
    }
  }
}
