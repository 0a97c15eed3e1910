package dev.craid.disk.iscsi;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;

/** Passes PDUs between loopback sockets, and changes, stalls or drops them on request. */
final class FaultProxy implements AutoCloseable {
  private static final InetAddress LOOPBACK = InetAddress.getLoopbackAddress();

  /** Sees and may change each PDU. If it blocks, its direction stalls. */
  volatile Consumer<byte[]> onRequest = _ -> {};

  volatile Consumer<byte[]> onReply = _ -> {};

  /** May put another PDU in the place of a reply, after {@link #onReply}. */
  volatile UnaryOperator<byte[]> replacing = pdu -> pdu;

  volatile boolean refusing;
  volatile boolean digests;
  final AtomicInteger connections = new AtomicInteger();
  final AtomicInteger writes = new AtomicInteger();
  final AtomicInteger resets = new AtomicInteger();
  final AtomicInteger aborts = new AtomicInteger();

  private final ServerSocket server = new ServerSocket(0, 50, LOOPBACK);
  private final List<Socket> initiators = new CopyOnWriteArrayList<>();
  private final List<Socket> targets = new CopyOnWriteArrayList<>();
  private final List<CompletableFuture<Boolean>> gates = new CopyOnWriteArrayList<>();

  FaultProxy(int targetPort) throws IOException {
    Thread.startVirtualThread(() -> serve(targetPort));
  }

  int port() {
    return server.getLocalPort();
  }

  /** The SCSI operation code of a command PDU, or -1. */
  static int operation(byte[] pdu) {
    return new Header(pdu).opcode() == Header.COMMAND ? pdu[Header.CDB_AT] & 0xff : -1;
  }

  static boolean isWrite(byte[] pdu) {
    return operation(pdu) == 0x8a;
  }

  /** Something for a hook to wait on, which opens at the latest when the proxy closes. */
  CompletableFuture<Boolean> gate() {
    var gate = new CompletableFuture<Boolean>();
    gates.add(gate);
    return gate;
  }

  /** Makes the target look as if it had no persistent reservations. */
  void hideReservations() {
    onRequest =
        pdu -> {
          if (operation(pdu) == 0x5e || operation(pdu) == 0x5f) {
            pdu[Header.CDB_AT] = 0x5c;
          }
        };
  }

  /**
   * Makes tgt look like a standard target: another vendor's, whose PREEMPT AND ABORT has returned
   * for someone else while the aborted commands are still ending.
   */
  void pretendToAbort() {
    onRequest =
        pdu -> {
          if (operation(pdu) == 0x5f && pdu[Header.CDB_AT + 1] == 5) {
            pdu[Header.CDB_AT + 1] = 4;
            aborts.incrementAndGet();
          }
        };
    hideVendor();
  }

  void hideVendor() {
    onReply =
        pdu -> {
          int at = Header.BYTES + 8;
          if (pdu.length > at + 8 && new String(pdu, at, 8, US_ASCII).matches("IET +|FreeBSD ")) {
            pdu[at] = 'X';
          }
        };
  }

  /** Answers the next writes with this sense, though the target has carried them out. */
  void failWrites(int count, int senseKey, int senseCode) {
    var tags = ConcurrentHashMap.<Integer>newKeySet();
    var left = new AtomicInteger(count);
    onRequest =
        pdu -> {
          if (isWrite(pdu) && left.getAndDecrement() > 0) {
            tags.add(new Header(pdu).tag());
          }
        };
    replacing =
        pdu -> {
          var header = new Header(pdu);
          if (header.opcode() != Header.RESPONSE || !tags.remove(header.tag())) {
            return pdu;
          }
          return ByteBuffer.allocate(Header.BYTES + 20)
              .put(pdu, 0, Header.BYTES)
              .put(Header.STATUS_AT, (byte) 2)
              .putInt(Header.LENGTHS_AT, 20)
              .putShort((short) 18)
              .put(new byte[] {0x70, 0, (byte) senseKey, 0, 0, 0, 0, 10, 0, 0, 0, 0})
              .putShort((short) senseCode)
              .array();
        };
  }

  /** Answers every login with "moved temporarily". */
  void redirectTo(String portal) {
    byte[] text = ("TargetAddress=" + portal + "\0").getBytes(US_ASCII);
    replacing =
        pdu ->
            ByteBuffer.allocate(Header.BYTES + ((text.length + 3) & ~3))
                .put(pdu, 0, Header.BYTES)
                .putInt(Header.LENGTHS_AT, text.length)
                .putShort(Header.LOGIN_STATUS_AT, (short) 0x0101)
                .put(text)
                .array();
  }

  void cut() {
    initiators.forEach(FaultProxy::shut);
    targets.forEach(FaultProxy::shut);
  }

  /** Cuts the initiator's side only, so that what is stalled here can still reach the target. */
  void cutInitiator() {
    initiators.forEach(FaultProxy::shut);
  }

  @Override
  public void close() throws IOException {
    server.close();
    cut();
    gates.forEach(gate -> gate.complete(true));
  }

  private void serve(int targetPort) {
    while (!server.isClosed()) {
      try {
        Socket initiator = server.accept();
        initiators.add(initiator);
        connections.incrementAndGet();
        if (refusing) {
          shut(initiator);
          continue;
        }
        var target = new Socket(LOOPBACK, targetPort);
        targets.add(target);
        Thread.startVirtualThread(() -> pump(initiator, target, true));
        Thread.startVirtualThread(() -> pump(target, initiator, false));
      } catch (IOException _) {
        cutInitiator();
      }
    }
  }

  private void pump(Socket from, Socket to, boolean requests) {
    try (from;
        to) {
      to.setTcpNoDelay(true);
      var in = new DataInputStream(from.getInputStream());
      while (true) {
        var front = new byte[Header.BYTES];
        in.readFully(front);
        var header = new Header(front);
        boolean login = header.opcode() == Header.LOGIN || header.opcode() == Header.LOGIN_RESPONSE;
        int digestBytes = (digests && !login) ? (header.dataBytes() > 0 ? 8 : 4) : 0;
        int restBytes = ((header.dataBytes() + 3) & ~3) + digestBytes;
        byte[] pdu = Arrays.copyOf(front, Header.BYTES + restBytes);
        in.readFully(pdu, Header.BYTES, restBytes);
        writes.addAndGet(isWrite(pdu) ? 1 : 0);
        resets.addAndGet(header.opcode() == Header.TASK_MANAGEMENT ? 1 : 0);
        (requests ? onRequest : onReply).accept(pdu);
        to.getOutputStream().write(requests ? pdu : replacing.apply(pdu));
      }
    } catch (IOException _) {
      // Either side has gone, and now both have.
    }
  }

  private static void shut(Socket socket) {
    try (socket) {
      socket.setSoLinger(true, 0);
    } catch (IOException _) {
      // It was closed already.
    }
  }
}
