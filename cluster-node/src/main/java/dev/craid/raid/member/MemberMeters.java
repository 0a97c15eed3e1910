package dev.craid.raid.member;

import dev.craid.support.task.Latency;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.Timer;

/** One member's meters, looked up once so that a request only adds to them. */
public record MemberMeters(Counter readBytes, Counter writtenBytes, Timer requests) {
  public static MemberMeters of(MeterRegistry registry, String array, String address) {
    Tags tags = Tags.of("array", array, "member", address);
    return new MemberMeters(
        Counter.builder("craid.member.read.bytes")
            .description("Bytes asked of the member")
            .tags(tags)
            .register(registry),
        Counter.builder("craid.member.written.bytes")
            .description("Bytes sent to the member")
            .tags(tags)
            .register(registry),
        Latency.timer("craid.member.request", "Time that the member took for a request")
            .tags(tags)
            .register(registry));
  }
}
