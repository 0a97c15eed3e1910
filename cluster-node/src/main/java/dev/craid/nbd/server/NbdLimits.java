package dev.craid.nbd.server;

import java.time.Duration;

/**
 * What clients may take from a server.
 *
 * @param connections how many are served at once. One that has ended counts until its requests
 *     have.
 * @param handshakeTimeout from connecting to choosing an export, TLS included
 * @param sharedBytes request memory that connections borrow beyond their own {@link #RESERVE_BYTES}
 * @param stallTimeout how long a client may sit on shared memory that others are waiting for
 */
public record NbdLimits(
    int connections, Duration handshakeTimeout, long sharedBytes, Duration stallTimeout) {
  static final int MAX_OPTIONS = 1024;
  static final int MAX_OPTION_BYTES = 64 << 10;
  static final int MAX_PAYLOAD_BYTES = 32 << 20;
  static final int CONNECTION_REQUESTS = 512;
  static final int CONNECTION_BYTES = 64 << 20;

  /** Each connection can always use this much, whatever the others hold. */
  static final int RESERVE_BYTES = 256 << 10;

  public NbdLimits {
    if (connections < 1
        || sharedBytes < MAX_PAYLOAD_BYTES
        || !handshakeTimeout.isPositive()
        || !stallTimeout.isPositive()) {
      throw new IllegalArgumentException("NBD limits must be positive and allow one full request");
    }
  }

  public static NbdLimits defaults() {
    return new NbdLimits(1024, Duration.ofSeconds(10), 64 << 20, Duration.ofSeconds(10));
  }
}
