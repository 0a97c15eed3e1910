package dev.craid.array;

import dev.craid.array.session.NodeContext;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.support.task.Signal;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Collectors;

/**
 * When an array that was refused is tried again: soon after its disks have changed, and otherwise
 * ever more rarely. A look at the disks only reads, while an attempt marks them and joins.
 */
final class RetrySchedule {
  private static final Duration FIRST_LOOK = Duration.ofSeconds(1);
  private static final Duration RAREST_LOOK = Duration.ofSeconds(8);
  private static final Duration FIRST_ATTEMPT = Duration.ofSeconds(2);
  private static final Duration RAREST_ATTEMPT = Duration.ofSeconds(32);

  private final DeviceScanner scanner;
  private final Clock clock;
  private final UUID array;
  private final Signal stopCalled;

  /** An array that never ran here probably needs an operator, whose commands want the disks. */
  private Duration attemptPause = RAREST_ATTEMPT;

  private Duration lookPause = FIRST_LOOK;

  RetrySchedule(NodeContext node, UUID array, Signal stopCalled) {
    scanner = node.scanner();
    clock = node.clock();
    this.array = array;
    this.stopCalled = stopCalled;
  }

  void joined() {
    attemptPause = FIRST_ATTEMPT;
    lookPause = FIRST_LOOK;
  }

  /**
   * Returns when the next attempt is due, or the array is stopped. The scan is the last attempt's.
   */
  void await(DeviceScanner.Scan refused) throws IOException {
    long startNanos = clock.nanos();
    Map<String, UUID> seen = membersIn(refused);
    while (!stopCalled.await(lookPause)) {
      Map<String, UUID> now = look();
      if (!now.equals(seen)) {
        // Disks come one by one, and a start with too few would fail the rest.
        seen = now;
        lookPause = FIRST_LOOK;
      } else if (!now.equals(membersIn(refused))) {
        return;
      } else {
        lookPause = doubled(lookPause, RAREST_LOOK);
        if (clock.hasPassed(attemptPause, startNanos)) {
          attemptPause = doubled(attemptPause, RAREST_ATTEMPT);
          return;
        }
      }
    }
  }

  private Map<String, UUID> look() {
    try {
      return membersIn(scanner.scan());
    } catch (IOException _) {
      return Map.of(); // The device list does not answer, so it shows no disk.
    }
  }

  private Map<String, UUID> membersIn(DeviceScanner.Scan scan) {
    return scan.membersOf(array).stream()
        .collect(
            Collectors.toMap(
                DeviceScanner.Device::address, device -> device.superblock().deviceUuid()));
  }

  private static Duration doubled(Duration pause, Duration limit) {
    return Collections.min(List.of(pause.multipliedBy(2), limit));
  }
}
