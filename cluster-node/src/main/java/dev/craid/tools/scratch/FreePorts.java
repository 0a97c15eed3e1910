package dev.craid.tools.scratch;

import java.io.IOException;
import java.net.BindException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Loopback ports that nothing listens on. They lie below Linux's range for outgoing connections,
 * one of which could otherwise take a node's port while the node restarts.
 */
public final class FreePorts {
  private static final int FIRST = 12_000;
  private static final int COUNT = 20_000;
  private static final int MAX_TRIES = 200;

  private static int next = ThreadLocalRandom.current().nextInt(COUNT);

  private FreePorts() {}

  public static synchronized InetSocketAddress take() throws IOException {
    for (int tries = 1; ; tries++) {
      next = (next + 1) % COUNT;
      var address = new InetSocketAddress(InetAddress.ofLiteral("127.0.0.1"), FIRST + next);
      try (var probe = new ServerSocket()) {
        probe.bind(address);
        return address;
      } catch (BindException taken) {
        if (tries == MAX_TRIES) {
          throw new IOException("no loopback port is free: " + taken.getMessage(), taken);
        }
      }
    }
  }
}
