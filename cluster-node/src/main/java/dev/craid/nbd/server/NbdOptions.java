package dev.craid.nbd.server;

import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import io.netty.handler.ssl.SslContext;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * A server's settings.
 *
 * @param tls if present, every client must start TLS and show a certificate that it trusts
 * @param readOnly asked, on a loop, with the name of the export that a client chooses
 * @param unlisted asked, on a loop, for an export that only another node knows the name of
 */
public record NbdOptions(
    @Nullable SslContext tls,
    Predicate<String> readOnly,
    NbdLimits limits,
    Function<String, Optional<Export>> unlisted,
    Clock clock) {
  /** No TLS, and every export writable. */
  public static NbdOptions defaults(Clock clock) {
    return new NbdOptions(null, _ -> false, NbdLimits.defaults(), _ -> Optional.empty(), clock);
  }

  public NbdOptions withTls(SslContext context) {
    return new NbdOptions(context, readOnly, limits, unlisted, clock);
  }

  public NbdOptions withReadOnly(Predicate<String> exportName) {
    return new NbdOptions(tls, exportName, limits, unlisted, clock);
  }

  public NbdOptions withLimits(NbdLimits newLimits) {
    return new NbdOptions(tls, readOnly, newLimits, unlisted, clock);
  }

  public NbdOptions withUnlisted(Function<String, Optional<Export>> byName) {
    return new NbdOptions(tls, readOnly, limits, byName, clock);
  }
}
