package dev.craid.nbd.server;

import dev.craid.support.task.Latency;
import dev.craid.support.volume.Request.Kind;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.Timer;
import java.util.EnumMap;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;

/** One export's meters, looked up once so that a request only adds to them. */
final class ExportMeters {

  private record KindMeters(Counter requests, Counter bytes, Counter errors, Timer duration) {}

  private final Map<Kind, KindMeters> byKind = new EnumMap<>(Kind.class);
  private final AtomicInteger connections = new AtomicInteger();
  private final Gauge connectionsGauge;
  private final Counter refused;

  ExportMeters(MeterRegistry registry, String array) {
    Tags tags = Tags.of("array", array);
    for (Kind kind : Kind.values()) {
      Tags both = tags.and("kind", kind.name().toLowerCase(Locale.ROOT));
      byKind.put(
          kind,
          new KindMeters(
              counter(registry, "craid_nbd_requests", "Requests that the array ended", both),
              counter(registry, "craid_nbd_bytes", "Bytes in requests that succeeded", both),
              counter(registry, "craid_nbd_errors", "Requests that the array failed", both),
              Latency.timer("craid_nbd_request_duration", "Time that the array took for a request")
                  .tags(both)
                  .register(registry)));
    }
    refused =
        counter(
            registry, "craid_nbd_invalid_requests", "Requests refused unseen by the array", tags);
    connectionsGauge =
        Gauge.builder("craid_nbd_connections", connections, AtomicInteger::get)
            .description("Open connections to the export")
            .tags(tags)
            .register(registry);
  }

  void record(Kind kind, boolean succeeded, long lengthBytes, long durationNanos) {
    KindMeters meters = Objects.requireNonNull(byKind.get(kind));
    meters.requests().increment();
    meters.duration().record(durationNanos, TimeUnit.NANOSECONDS);
    if (succeeded) {
      meters.bytes().increment((double) lengthBytes);
    } else {
      meters.errors().increment();
    }
  }

  void refused() {
    refused.increment();
  }

  void connected() {
    connections.incrementAndGet();
  }

  void disconnected() {
    connections.decrementAndGet();
  }

  /** A gauge is tied to its object, so a later server must register its own. */
  void removeGauge(MeterRegistry registry) {
    registry.remove(connectionsGauge);
  }

  private static Counter counter(MeterRegistry registry, String name, String help, Tags tags) {
    return Counter.builder(name).description(help).tags(tags).register(registry);
  }
}
