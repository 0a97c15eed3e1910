package dev.craid.node.status;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

class SamplerTest {
  private static final Duration LONG = Duration.ofDays(1);

  private final AtomicInteger calls = new AtomicInteger();

  @Test
  void viewersShareOneCall() {
    var sampler = new Sampler<>(Clock.SYSTEM, calls::incrementAndGet, LONG, LONG);

    assertThat(sampler.get()).contains(1);
    assertThat(sampler.get()).contains(1);
  }

  @Test
  void aCallThatHangsIsNotRepeatedUntilItEnds() {
    var outage = new CompletableFuture<String>();
    var sampler =
        new Sampler<>(
            Clock.SYSTEM,
            () -> {
              calls.incrementAndGet();
              return Waits.get(outage);
            },
            Duration.ZERO,
            Duration.ofMillis(50));

    for (int viewer = 0; viewer < 10; viewer++) {
      assertThat(sampler.get()).isEmpty();
    }
    await().until(() -> calls.get() == 1);

    outage.complete("back");
    await().until(sampler::get, Optional.of("back")::equals);
  }

  @Test
  void aFailureLastsOnlyUntilTheNextCall() {
    var sampler =
        new Sampler<>(
            Clock.SYSTEM,
            () -> {
              if (calls.incrementAndGet() == 1) {
                throw new IOException("the session is lost");
              }
              return "back";
            },
            Duration.ZERO,
            LONG);

    assertThat(sampler.get()).isEmpty();
    assertThat(sampler.get()).contains("back");
  }
}
