package dev.craid.array.sync;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.cluster.ArrayNote;
import java.time.Duration;
import org.junit.jupiter.api.Test;

class SyncRatesTest {
  private static final long MIB = 1 << 20;
  private static final Duration WORKED = Duration.ofMillis(100);

  @Test
  void anIdleArraySyncsAtTheMaximum() {
    assertThat(new SyncRates(MIB, 0).timeFor(32 * MIB, WORKED, false)).isEqualTo(WORKED);
    assertThat(new SyncRates(MIB, 16 * MIB).timeFor(4 * MIB, WORKED, false))
        .isEqualTo(Duration.ofMillis(250));
  }

  @Test
  void aBusyArrayRestsButNotBelowTheMinimum() {
    assertThat(new SyncRates(MIB, 0).timeFor(32 * MIB, WORKED, true))
        .isEqualTo(Duration.ofMillis(300));
    assertThat(new SyncRates(160 * MIB, 0).timeFor(32 * MIB, WORKED, true))
        .isEqualTo(Duration.ofMillis(200));
  }

  @Test
  void theMaximumWinsOverTheMinimumAndTheNodesCapOverTheArrays() {
    ArrayNote note =
        ArrayNote.newBuilder()
            .setSyncMinBytesPerSecond(100 * MIB)
            .setSyncMaxBytesPerSecond(64 * MIB)
            .build();

    assertThat(SyncRates.of(note, 0).timeFor(16 * MIB, WORKED, true))
        .isEqualTo(Duration.ofMillis(250));
    assertThat(SyncRates.of(note, 32 * MIB).timeFor(8 * MIB, WORKED, true))
        .isEqualTo(Duration.ofMillis(250));
  }

  @Test
  void aLoweredRateIsNotChargedForTheLargeWindowBeforeIt() {
    assertThat(new SyncRates(0, 256 << 10).timeFor(32 * MIB, WORKED, false))
        .isEqualTo(Duration.ofMillis(250));
  }

  @Test
  void aSlowSyncHasSmallWindows() {

    assertThat(new SyncRates(0, 4 * MIB).windowBytes(1000 * MIB, false)).isEqualTo(MIB);
    assertThat(new SyncRates(0, 1024).windowBytes(1000 * MIB, false)).isEqualTo(64 << 10);
  }

  @Test
  void onlyAnIdleArrayHasWindowsOfTwoSeconds() {
    assertThat(new SyncRates(0, 0).windowBytes(1000 * MIB, false)).isEqualTo(2000 * MIB);
    assertThat(new SyncRates(0, 0).windowBytes(1000 * MIB, true)).isEqualTo(16 * MIB);
    assertThat(new SyncRates(0, 0).windowBytes(0, false)).isEqualTo(16 * MIB);
  }
}
