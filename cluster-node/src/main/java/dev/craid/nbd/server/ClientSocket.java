package dev.craid.nbd.server;

import dev.craid.disk.IoLoop;
import io.netty.channel.Channel;
import java.io.IOException;
import java.util.concurrent.Semaphore;
import javax.net.ssl.SSLException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One accepted socket, and its place among the server's connections. Used only on its loop. */
final class ClientSocket {
  private static final Logger LOG = LoggerFactory.getLogger(NbdServer.class);

  private final Channel channel;
  private final IoLoop loop;
  private final Semaphore places;
  private int holders = 1;
  private boolean dropped;

  /** Takes over one permit, and returns it once the socket is closed and all holds have ended. */
  ClientSocket(Channel channel, IoLoop loop, Semaphore places) {
    this.channel = channel;
    this.loop = loop;
    this.places = places;
    var _ = channel.closeFuture().addListener(_ -> endHold());
  }

  Channel channel() {
    return channel;
  }

  IoLoop loop() {
    return loop;
  }

  void hold() {
    holders++;
  }

  void endHold() {
    if (--holders == 0) {
      places.release();
    }
  }

  /** False from the moment that closing starts, which with TLS can take a while. */
  boolean isOpen() {
    return !dropped && channel.isActive();
  }

  void close() {
    dropped = true;
    var _ = channel.close();
  }

  /** Closes the connection because of what the client did. The reason never quotes the client. */
  void drop(String reason) {
    report(reason);
    close();
  }

  void drop(Throwable failure) {
    report(failure);
    close();
  }

  /** Logs why the connection is about to end. */
  void report(Throwable failure) {
    if (failure instanceof SSLException || failure.getCause() instanceof SSLException) {
      report("TLS failed; check that its certificate is valid and signed by this node's CA");
    } else if (failure instanceof IOException) {
      LOG.debug("Lost the NBD connection from {}: {}", channel.remoteAddress(), failure.toString());
    } else {
      LOG.error("Closed the NBD connection from {}", channel.remoteAddress(), failure);
    }
  }

  private void report(String reason) {
    if (isOpen()) {
      LOG.warn("Closed the NBD connection from {}: {}", channel.remoteAddress(), reason);
    }
    dropped = true;
  }
}
