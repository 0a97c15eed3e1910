package dev.craid.it;

import com.google.errorprone.annotations.FormatMethod;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.Locale;

/** The benchmarks' results, one line each, in the file that bin/bench shows. */
final class Figures {
  private static final Path FILE =
      Tools.projectRoot().resolve("integration-tests/target/bench.txt");

  private Figures() {}

  @FormatMethod
  static void print(String format, Object... values) throws IOException {
    Files.writeString(
        FILE,
        String.format(Locale.ROOT, format, values) + "\n",
        StandardOpenOption.CREATE,
        StandardOpenOption.APPEND);
  }

  static double median(List<Double> values) {
    return values.stream().sorted().toList().get(values.size() / 2);
  }

  static double secondsSince(long startNanos) {
    return (System.nanoTime() - startNanos) / 1e9;
  }

  /** The most that the process has ever had resident. */
  static long peakMegabytes(ScratchNode node) throws IOException {
    String line =
        Files.readAllLines(Path.of("/proc/" + node.process().pid() + "/status")).stream()
            .filter(each -> each.startsWith("VmHWM:"))
            .findFirst()
            .orElseThrow();
    return Long.parseLong(line.replaceAll("\\D", "")) * 1024 / 1_000_000;
  }
}
