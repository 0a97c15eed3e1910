package dev.craid.lock;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.Collection;
import org.apache.zookeeper.client.HostProvider;

/**
 * Picks the server to connect to, so that a reconnect fits into a short session. ZooKeeper's client
 * waits up to a second before each try. Left alone, it would add a second after each round, and a
 * whole share of the session timeout for a server whose host is gone.
 */
record EagerHosts(HostProvider hosts) implements HostProvider {
  static final int ROUND_PAUSE_MILLIS = 50;
  private static final int PROBE_MILLIS = 250;

  @Override
  public int size() {
    return hosts.size();
  }

  /** If no server accepts in time, each call still moves on by one, so slow ones get their turn. */
  @Override
  public InetSocketAddress next(long pauseMillis) {
    long shortPauseMillis = Math.min(pauseMillis, ROUND_PAUSE_MILLIS);
    InetSocketAddress server = hosts.next(shortPauseMillis);
    for (int tries = 0; size() > 1 && tries < size() && !accepts(server); tries++) {
      server = hosts.next(shortPauseMillis);
    }
    return server;
  }

  @Override
  public void onConnected() {
    hosts.onConnected();
  }

  @Override
  public boolean updateServerList(
      Collection<InetSocketAddress> servers, InetSocketAddress current) {
    return hosts.updateServerList(servers, current);
  }

  private static boolean accepts(InetSocketAddress server) {
    try (var probe = new Socket()) {
      probe.connect(server, PROBE_MILLIS);
      return true;
    } catch (IOException _) {
      return false;
    }
  }
}
