package dev.craid.nbd;

import io.netty.handler.ssl.SslContext;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * A server's settings.
 *
 * @param tls if present, every client must start TLS and show a certificate that it trusts
 * @param readOnly asked, on a loop, with the name of the export that a client chooses
 */
public record NbdOptions(@Nullable SslContext tls, Predicate<String> readOnly, NbdLimits limits) {
  /** No TLS, and every export writable. */
  public static NbdOptions defaults() {
    return new NbdOptions(null, _ -> false, NbdLimits.defaults());
  }

  public NbdOptions withTls(SslContext context) {
    return new NbdOptions(context, readOnly, limits);
  }

  public NbdOptions withReadOnly(Predicate<String> exportName) {
    return new NbdOptions(tls, exportName, limits);
  }

  public NbdOptions withLimits(NbdLimits newLimits) {
    return new NbdOptions(tls, readOnly, newLimits);
  }
}
