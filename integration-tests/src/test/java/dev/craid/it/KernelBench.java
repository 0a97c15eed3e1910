package dev.craid.it;

import java.util.HashMap;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.openjdk.jmh.results.RunResult;
import org.openjdk.jmh.runner.Runner;
import org.openjdk.jmh.runner.options.OptionsBuilder;
import org.openjdk.jmh.runner.options.TimeValue;

/** Runs {@link KernelWork} under JMH. */
@Timeout(3600)
class KernelBench {
  @Test
  void besideIsal() throws Exception {
    var options =
        new OptionsBuilder()
            .include(KernelWork.class.getName())
            .forks(1)
            .warmupIterations(3)
            .warmupTime(TimeValue.seconds(1))
            .measurementIterations(Fio.ROUNDS)
            .measurementTime(TimeValue.seconds(1))
            .jvmArgs(
                "--enable-native-access=ALL-UNNAMED",
                "--add-exports=java.base/jdk.internal.module=ALL-UNNAMED")
            .shouldFailOnError(true)
            .build();
    var rates = new HashMap<String, Double>();
    for (RunResult result : new Runner(options).run()) {
      double calls = result.getPrimaryResult().getStatistics().getPercentile(50);
      rates.put(
          result.getPrimaryResult().getLabel() + result.getParams().getParam("kind"),
          calls * KernelWork.SOURCES * KernelWork.BYTES / 1e9);
    }
    for (String work : List.of("xor", "syndrome")) {
      double vector = rates.get(work + "vector");
      double isal = rates.get(work + "isal");
      Figures.print(
          "%s of %d blocks of %d KiB | vectors %.1f GB/s | words %.1f GB/s | ISA-L %.1f GB/s => %.2fx",
          work,
          KernelWork.SOURCES,
          KernelWork.BYTES >> 10,
          vector,
          rates.get(work + "scalar"),
          isal,
          vector / isal);
    }
  }
}
