package dev.craid.node.status;

import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Timer;
import io.micrometer.core.instrument.distribution.HistogramSnapshot;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;

/**
 * Totals since the node started. The page works out rates from two of them.
 *
 * @param name a kind of client request, or a member's address
 */
record Traffic(
    String array, String name, long requests, double seconds, double bytes, List<Bucket> buckets) {
  /** Counts the requests that took at most this long. */
  record Bucket(double seconds, double requests) {}

  static List<Traffic> ofClients(MeterRegistry meters) {
    return of(meters, "craid_nbd_request_duration", "kind", "craid_nbd_bytes");
  }

  static List<Traffic> ofMembers(MeterRegistry meters) {
    return of(
        meters,
        "craid.member.request",
        "member",
        "craid.member.read.bytes",
        "craid.member.written.bytes");
  }

  private static List<Traffic> of(
      MeterRegistry meters, String timerName, String nameTag, String... byteCounters) {
    return meters.find(timerName).timers().stream()
        .map(timer -> of(timer, nameTag, sum(meters, timer, byteCounters)))
        .toList();
  }

  private static Traffic of(Timer timer, String nameTag, double bytes) {
    HistogramSnapshot snapshot = timer.takeSnapshot();
    return new Traffic(
        Objects.requireNonNull(timer.getId().getTag("array")),
        Objects.requireNonNull(timer.getId().getTag(nameTag)),
        snapshot.count(),
        snapshot.total(TimeUnit.SECONDS),
        bytes,
        Stream.of(snapshot.histogramCounts())
            .map(bucket -> new Bucket(bucket.bucket(TimeUnit.SECONDS), bucket.count()))
            .toList());
  }

  private static double sum(MeterRegistry meters, Timer sameTags, String... counters) {
    return Stream.of(counters)
        .flatMap(name -> meters.find(name).tags(sameTags.getId().getTags()).counters().stream())
        .mapToDouble(Counter::count)
        .sum();
  }
}
