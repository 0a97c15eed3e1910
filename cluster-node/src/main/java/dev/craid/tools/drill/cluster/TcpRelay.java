package dev.craid.tools.drill.cluster;

import com.google.common.primitives.Bytes;
import dev.craid.tools.scratch.FreePorts;
import java.io.BufferedInputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;

/** A TCP relay on loopback that can be slowed, cut and reset. */
public final class TcpRelay implements AutoCloseable {
  /** Looks into one connection. Each direction is read by a thread of its own. */
  interface Tap {
    /** The next piece to pass on. Throws at the end of the stream. */
    byte[] next(InputStream in, boolean fromClient) throws IOException;

    /** Whether this connection alone is cut. */
    default boolean isCut() {
      return false;
    }
  }

  private static final int BUFFER_BYTES = 64 << 10;

  final InetSocketAddress address = FreePorts.take();
  private final InetSocketAddress server;
  private final Supplier<Tap> taps;
  private final ServerSocket listener = new ServerSocket();
  private final Set<Socket> sockets = ConcurrentHashMap.newKeySet();
  private volatile Duration delay = Duration.ZERO;
  private volatile boolean cut;

  TcpRelay(InetSocketAddress server) throws IOException {
    this(server, () -> (in, _) -> whateverHasCome(in));
  }

  TcpRelay(InetSocketAddress server, Supplier<Tap> taps) throws IOException {
    this.taps = taps;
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
      Tap tap = taps.get();
      Thread.ofVirtual().name("link").start(() -> pump(tap, upstream, client, false));
      pump(tap, client, upstream, true);
    } catch (IOException _) {
      drop(client);
      drop(upstream);
    }
  }

  private void pump(Tap tap, Socket from, Socket to, boolean fromClient) {
    try {
      to.setTcpNoDelay(true);
      var in = new BufferedInputStream(from.getInputStream(), BUFFER_BYTES);
      OutputStream out = to.getOutputStream();
      boolean hasGap = false;
      while (true) {
        byte[] piece = tap.next(in, fromClient);
        if (fromClient && delay.isPositive()) {
          Thread.sleep(delay);
        }
        boolean silent = cut || tap.isCut();
        hasGap |= silent;
        if (!hasGap) {
          out.write(piece);
        } else if (!silent) {
          break;
        }
      }
    } catch (IOException | InterruptedException _) {
      // Either side may hang up at any time.
    }
    drop(from);
    if (!cut && !tap.isCut()) {
      drop(to);
    }
  }

  private static byte[] whateverHasCome(InputStream in) throws IOException {
    int first = in.read();
    if (first < 0) {
      throw new EOFException();
    }
    byte[] rest = in.readNBytes(Math.min(in.available(), BUFFER_BYTES));
    return Bytes.concat(new byte[] {(byte) first}, rest);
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
