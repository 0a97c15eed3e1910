package dev.craid.lock;

import static dev.craid.lock.Cluster.await;
import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;

class SessionLeaseTest {
  /** Starts just before the clock wraps, which System.nanoTime may do. */
  private static final long START = Long.MAX_VALUE - 1_000;

  private final AtomicLong clock = new AtomicLong(START);
  private final SessionLease lease = new SessionLease(clock::get, Duration.ofSeconds(6), START);

  @Test
  void lastsTwoThirdsOfTheTimeoutFromTheSendingOfTheLastAnsweredRequest() {
    runUntil(3_000);
    lease.answered(at(1_000));
    lease.answered(at(500));
    runUntil(4_999);
    assertThat(lease.isValid()).isTrue();
    runUntil(5_000);
    assertThat(lease.isValid()).isFalse();
    assertThat(lease.isLost()).isFalse();
    lease.answered(at(4_900));
    assertThat(lease.isValid()).isTrue();
  }

  @Test
  void aWholeTimeoutOfSilenceIsFinal() {
    runUntil(5_999);
    assertThat(lease.isLost()).isFalse();
    clock.set(at(6_000));
    lease.answered(at(5_999));
    assertThat(lease.isLost()).isTrue();
    assertThat(lease.isValid()).isFalse();
    assertThat(lease.wasPaused()).isFalse();
  }

  @Test
  void aPauseIsNoticedEvenIfTheExpiryArrivesBeforeTheNextTick() {
    clock.set(at(4_500));
    lease.lose("expired");
    assertThat(lease.wasPaused()).isTrue();
  }

  @Test
  void aPauseIsBlamedUntilALaterRequestIsAnswered() {
    clock.set(at(4_500));
    lease.tick();
    lease.answered(at(1));
    runUntil(7_000);
    assertThat(lease.wasPaused()).isTrue();
  }

  @Test
  void aPauseThatTheSessionSurvivedIsForgotten() {
    clock.set(at(4_500));
    lease.tick();
    lease.answered(at(4_500));
    runUntil(11_000);
    assertThat(lease.isLost()).isTrue();
    assertThat(lease.wasPaused()).isFalse();
  }

  @Test
  void lossActionsRunOnceAndLateOnesAtOnce() {
    var early = new AtomicInteger();
    var late = new AtomicInteger();
    lease.onLost(early::incrementAndGet);
    lease.lose("expired");
    lease.lose("closed");
    assertThat(lease.isValid()).isFalse();
    lease.onLost(late::incrementAndGet);
    assertThat(late).hasValue(1);
    await().until(() -> early.get() == 1);
    assertThat(lease.lossReason()).isEqualTo("expired");
  }

  private void runUntil(long millis) {
    while (clock.get() != at(millis)) {
      clock.addAndGet(1_000_000);
      lease.tick();
    }
  }

  private static long at(long millis) {
    return START + millis * 1_000_000;
  }
}
