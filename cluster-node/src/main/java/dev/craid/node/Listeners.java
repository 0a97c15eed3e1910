package dev.craid.node;

import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;

/** Checks a server's addresses before it changes anything. */
public final class Listeners {
  /** A resolved address, and the option that gave it. */
  public record Listener(String option, InetSocketAddress address) {
    @Override
    public String toString() {
      return option + " " + text(address);
    }

    private boolean overlaps(Listener other) {
      return address.getPort() == other.address.getPort()
          && (address.getAddress().equals(other.address.getAddress())
              || address.getAddress().isAnyLocalAddress()
              || other.address.getAddress().isAnyLocalAddress());
    }
  }

  private Listeners() {}

  /** Refuses an address that is taken, given twice, or beyond loopback without leave. */
  public static void check(List<Listener> listeners, boolean mayLeaveLoopback) throws Refusal {
    checkAddresses(listeners, mayLeaveLoopback);
    probe(listeners);
  }

  static void checkAddresses(List<Listener> listeners, boolean mayLeaveLoopback) throws Refusal {
    var earlier = new ArrayList<Listener>();
    for (Listener listener : listeners) {
      if (!mayLeaveLoopback && !listener.address().getAddress().isLoopbackAddress()) {
        throw Refusal.invalid(
            listener
                + " is not a loopback address, so anyone could connect;"
                + " give --tls-dir for TLS, or --insecure on a network that you trust");
      }
      for (Listener other : earlier) {
        if (listener.overlaps(other)) {
          throw Refusal.invalid(other + " and " + listener + " are one port; give each its own");
        }
      }
      earlier.add(listener);
    }
  }

  static void probe(List<Listener> listeners) throws Refusal {
    for (Listener listener : listeners) {
      probe(listener);
    }
  }

  /** Binds without listening, so that no client takes the probe for the server. */
  private static void probe(Listener listener) throws Refusal {
    try (var socket = new Socket()) {
      socket.setReuseAddress(true);
      socket.bind(listener.address());
    } catch (IOException e) {
      throw Refusal.precondition(
          "cannot listen on %s: %s; give another %s"
              .formatted(text(listener.address()), e.getMessage(), listener.option()));
    }
  }

  /** As HOST:PORT. */
  public static String text(InetSocketAddress address) {
    String host = address.getHostString();
    return (host.contains(":") ? "[" + host + "]" : host) + ":" + address.getPort();
  }
}
