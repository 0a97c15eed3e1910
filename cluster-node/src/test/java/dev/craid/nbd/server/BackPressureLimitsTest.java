package dev.craid.nbd.server;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import org.junit.jupiter.api.Test;

final class BackPressureLimitsTest {
  private static final int MIB = 1 << 20;

  /** Asking only for what the last grant lacked would fall short again, for ever. */
  @Test
  void aGrantThatFallsShortIsFollowedByOneThatSuffices() throws Exception {
    var shared = new BufferBudget(2 * MIB);
    BufferBudget.Borrower hog = _ -> {};
    var costBytes = new AtomicInteger(MIB);
    var admitted = new AtomicBoolean();
    var retries = new AtomicInteger();
    try (var loops = new IoLoops(1, IoLoops.Transport.NIO)) {
      IoLoop loop = loops.control();
      var backPressure = new AtomicReference<BackPressure>();
      Runnable charge = () -> admitted.set(backPressure.get().tryCharge(costBytes.get()));
      backPressure.set(
          new BackPressure(
              shared,
              loop,
              () -> {
                charge.run();
                retries.incrementAndGet();
              }));
      assertThat(shared.borrow(hog, 2 * MIB)).isTrue();
      loop.eventLoop().submit(charge).get();

      // By the time of the first grant the connection needs more, and others wait behind it.
      costBytes.set(2 * MIB);
      assertThat(shared.borrow(hog, 2 * MIB)).isFalse();
      shared.giveBack(2 * MIB);
      await().until(() -> retries.get() == 1 && shared.borrowedBytes() == 2 * MIB);
      assertThat(admitted).isFalse();
      assertThat(shared.borrow(hog, 2 * MIB)).isFalse();
      shared.giveBack(2 * MIB);

      await().untilTrue(admitted);
    }
  }
}
