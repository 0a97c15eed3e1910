package dev.craid.lock.testing;

import java.io.BufferedInputStream;
import java.io.Closeable;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import java.util.function.IntPredicate;
import org.apache.zookeeper.ZooDefs.OpCode;

/**
 * A loopback proxy for ZooKeeper's plain-text client protocol that loses, delays and cuts traffic.
 *
 * <p>Requests are counted from 1. Handshakes, pings and syncs are not counted unless asked for,
 * since heartbeats would make the count depend on timing. As on a real TCP connection, a lost
 * message takes the connection with it; the session lives on if the client reconnects in time.
 */
public final class FaultProxy implements AutoCloseable {
  /** Every request that is not a sync. */
  public static final IntPredicate ANY = opCode -> opCode != OpCode.sync;

  /** Transactions, which is how the lock manager writes. */
  public static final IntPredicate WRITES = opCode -> opCode == OpCode.multi;

  private static final int MAX_FRAME_BYTES = 16 << 20;

  private enum Fault {
    LOSE_REQUEST,
    LOSE_REPLY,
    CUT
  }

  private final ServerSocket listener;
  private final int targetPort;
  private final Set<Link> links = ConcurrentHashMap.newKeySet();
  private final Set<Long> sessions = ConcurrentHashMap.newKeySet();
  private final List<Integer> opCodes = new ArrayList<>();
  private volatile Duration delay = Duration.ZERO;
  private volatile boolean cut;
  private volatile IntPredicate unknownKind = _ -> false;
  private IntPredicate victimKind = ANY;
  private int untilVictim;
  private Fault fault = Fault.LOSE_REQUEST;
  private int dropped;

  private FaultProxy(int targetPort) throws IOException {
    this.targetPort = targetPort;
    this.listener = new ServerSocket(0, 50, InetAddress.getLoopbackAddress());
  }

  /** Starts a proxy to a port on loopback. */
  public static FaultProxy to(int port) {
    try {
      var proxy = new FaultProxy(port);
      Thread.ofPlatform().daemon().name("fault-proxy").start(proxy::accept);
      return proxy;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public int port() {
    return listener.getLocalPort();
  }

  public String connectString() {
    return "127.0.0.1:" + port();
  }

  /** The sessions that the server has granted through this proxy. */
  public Set<Long> sessions() {
    return Set.copyOf(sessions);
  }

  /** Swallows all traffic in silence, as a pulled cable does. */
  public void cut() {
    cut = true;
    links.forEach(link -> link.silenced = true);
  }

  /** Ends a cut. The connections that it affected are reset. */
  public void heal() {
    cut = false;
    links.stream().filter(link -> link.silenced).forEach(Link::close);
  }

  /** Closes all connections; new ones work. */
  public void resetConnections() {
    links.forEach(Link::close);
  }

  /** Holds each message for this long, in each direction. */
  public void delay(Duration oneWay) {
    delay = oneWay;
  }

  /** Has the server answer requests of this kind as one does that is too old to know them. */
  public void makeUnknown(IntPredicate kind) {
    unknownKind = kind;
  }

  /** Loses the nth request from now, before the server sees it. */
  public void dropRequest(int nth) {
    dropRequest(nth, ANY);
  }

  /** Loses the nth request from now whose opcode is of this kind. */
  public void dropRequest(int nth, IntPredicate kind) {
    arm(nth, kind, Fault.LOSE_REQUEST);
  }

  /** Lets the server carry out the nth request from now, and loses its reply. */
  public void dropReply(int nth) {
    dropReply(nth, ANY);
  }

  /** Loses the reply to the nth request from now whose opcode is of this kind. */
  public void dropReply(int nth, IntPredicate kind) {
    arm(nth, kind, Fault.LOSE_REPLY);
  }

  /** Starts a {@link #cut} just before the nth request from now whose opcode is of this kind. */
  public void cutAtRequest(int nth, IntPredicate kind) {
    arm(nth, kind, Fault.CUT);
  }

  /** How many requests and replies were dropped on purpose. */
  public synchronized int dropped() {
    return dropped;
  }

  /** How many requests of this kind have arrived. */
  public synchronized int requests(IntPredicate kind) {
    return (int) opCodes.stream().filter(kind::test).count();
  }

  @Override
  public void close() {
    closeQuietly(listener);
    resetConnections();
  }

  private synchronized void arm(int nth, IntPredicate kind, Fault next) {
    untilVictim = nth;
    victimKind = kind;
    fault = next;
  }

  /** Returns false if the request is to be lost. */
  private synchronized boolean admitRequest(Link link, int xid, int opCode) {
    if (xid < 0) {
      return true; // Pings, authentication and the renewal of watches.
    }
    opCodes.add(opCode);
    if (untilVictim == 0 || !victimKind.test(opCode) || --untilVictim > 0) {
      return true;
    }
    if (fault == Fault.CUT) {
      cut();
    }
    if (fault == Fault.LOSE_REPLY) {
      link.doomedXid = xid;
      return true;
    }
    dropped++;
    return false;
  }

  private synchronized boolean admitReply(Link link, int xid) {
    if (xid <= 0 || xid != link.doomedXid) {
      return true;
    }
    dropped++;
    return false;
  }

  private void accept() {
    while (!listener.isClosed()) {
      try {
        var link = new Link(listener.accept());
        links.add(link);
        link.silenced |= cut;
        link.open();
      } catch (IOException closedOrTargetDown) {
        // The client sees its connection close, as it would without the proxy.
      }
    }
  }

  private static void closeQuietly(Closeable socket) {
    try {
      socket.close();
    } catch (IOException alreadyBroken) {
      // Closed either way.
    }
  }

  /** One client's connection, and ours to the server on its behalf. */
  private final class Link {
    final Socket client;
    final Socket server = new Socket();
    volatile boolean silenced;
    int doomedXid;

    Link(Socket client) {
      this.client = client;
    }

    void open() throws IOException {
      try {
        server.connect(new InetSocketAddress(InetAddress.getLoopbackAddress(), targetPort));
        client.setTcpNoDelay(true);
        server.setTcpNoDelay(true);
      } catch (IOException e) {
        close();
        throw e;
      }
      Thread.ofVirtual().start(() -> pump(client, server, true));
      Thread.ofVirtual().start(() -> pump(server, client, false));
    }

    /**
     * Each message is a length, then an xid, and in a request an opcode; the first is a handshake.
     */
    void pump(Socket from, Socket to, boolean requests) {
      try (var later = Executors.newSingleThreadExecutor(Thread.ofVirtual().factory())) {
        var in = new DataInputStream(new BufferedInputStream(from.getInputStream()));
        boolean delayed = false; // From then on all frames queue, so that none overtakes.
        for (boolean handshake = true; ; handshake = false) {
          byte[] frame = readFrame(in);
          if (silenced) {
            continue;
          }
          ByteBuffer header = ByteBuffer.wrap(frame);
          int xid = header.getInt(4);
          if (handshake && !requests && header.getLong(12) != 0) {
            sessions.add(header.getLong(12));
          }
          if (!handshake
              && !(requests ? admitRequest(this, xid, header.getInt(8)) : admitReply(this, xid))) {
            break;
          }
          if (!handshake && requests && unknownKind.test(header.getInt(8))) {
            header.putInt(8, Integer.MAX_VALUE);
          }
          delayed |= !delay.isZero();
          if (delayed) {
            long dueNanos = System.nanoTime() + delay.toNanos();
            later.execute(() -> send(to, frame, dueNanos));
          } else {
            to.getOutputStream().write(frame);
          }
        }
      } catch (IOException ended) {
        // Either side has closed.
      }
      // During a cut the other side learns nothing, until the cut heals.
      if (!(silenced && cut)) {
        close();
      }
    }

    void send(Socket to, byte[] frame, long dueNanos) {
      try {
        Thread.sleep(Duration.ofNanos(dueNanos - System.nanoTime()));
        to.getOutputStream().write(frame);
      } catch (IOException | InterruptedException e) {
        close();
      }
    }

    void close() {
      links.remove(this);
      closeQuietly(client);
      closeQuietly(server);
    }

    private static byte[] readFrame(DataInputStream in) throws IOException {
      int length = in.readInt();
      if (length < 8 || length > MAX_FRAME_BYTES) {
        throw new IOException("not ZooKeeper's plain-text protocol");
      }
      byte[] frame = ByteBuffer.allocate(4 + length).putInt(length).array();
      in.readFully(frame, 4, length);
      return frame;
    }
  }
}
