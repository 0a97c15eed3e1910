package dev.craid.tools.drill.cluster;

import dev.craid.tools.scratch.FreePorts;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** A TCP relay on loopback that can be slowed, cut and reset. */
public final class TcpRelay implements AutoCloseable {
  private static final int BUFFER_BYTES = 64 << 10;

  final InetSocketAddress address = FreePorts.take();
  private final InetSocketAddress server;
  private final ServerSocket listener = new ServerSocket();
  private final Set<Socket> sockets = ConcurrentHashMap.newKeySet();
  private volatile Duration delay = Duration.ZERO;
  private volatile boolean cut;

  TcpRelay(InetSocketAddress server) throws IOException {
    this.server = server;
    listener.bind(address);
    Thread.ofVirtual().name("link").start(this::acceptAll);
  }

  /** Holds up whatever the client sends. */
  public void delay(Duration value) {
    delay = value;
  }

  /** From now on nothing passes, and neither side is told. */
  public void cut() {
    cut = true;
  }

  public void mend() {
    reset();
    cut = false;
  }

  public void reset() {
    sockets.forEach(this::drop);
  }

  private void acceptAll() {
    try {
      while (true) {
        Socket client = listener.accept();
        sockets.add(client);
        Thread.ofVirtual().name("link").start(() -> relay(client));
      }
    } catch (IOException _) {
      reset(); // The listener is closed.
    }
  }

  private void relay(Socket client) {
    var upstream = new Socket();
    sockets.add(upstream);
    try {
      upstream.connect(server);
      Thread.ofVirtual().name("link").start(() -> pump(upstream, client, false));
      pump(client, upstream, true);
    } catch (IOException _) {
      drop(client);
      drop(upstream);
    }
  }

  private void pump(Socket from, Socket to, boolean delayed) {
    var buffer = new byte[BUFFER_BYTES];
    try {
      to.setTcpNoDelay(true);
      InputStream in = from.getInputStream();
      OutputStream out = to.getOutputStream();
      boolean hasGap = false;
      for (int count = in.read(buffer); count >= 0; count = in.read(buffer)) {
        if (delayed && delay.isPositive()) {
          Thread.sleep(delay);
        }
        hasGap |= cut;
        if (!hasGap) {
          out.write(buffer, 0, count);
        } else if (!cut) {
          break;
        }
      }
    } catch (IOException | InterruptedException _) {
      // Either side may hang up at any time.
    }
    drop(from);
    if (!cut) {
      drop(to);
    }
  }

  private void drop(Socket socket) {
    sockets.remove(socket);
    try {
      socket.close();
    } catch (IOException _) {
      // The descriptor is gone either way.
    }
  }

  @Override
  public void close() throws IOException {
    listener.close();
    reset();
  }
}
