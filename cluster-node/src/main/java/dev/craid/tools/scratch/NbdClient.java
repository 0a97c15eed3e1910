package dev.craid.tools.scratch;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * A blocking NBD client for one thread: fixed newstyle, simple replies, one request at a time. An
 * {@link ErrorReply} leaves it usable. Any other failure closes it, and leaves open whether the
 * request took effect.
 */
public final class NbdClient implements AutoCloseable {
  private static final long SERVER_MAGIC = 0x4e42444d41474943L;
  private static final long OPTION_MAGIC = 0x49484156454f5054L;
  private static final long OPTION_REPLY_MAGIC = 0x3e889045565a9L;
  private static final int REQUEST_MAGIC = 0x25609513;
  private static final int REPLY_MAGIC = 0x67446698;
  private static final int FLAG_FIXED_NEWSTYLE = 1;
  private static final int OPT_GO = 7;
  private static final int REP_ACK = 1;
  private static final int REP_INFO = 3;
  private static final int INFO_EXPORT = 0;
  private static final int CMD_READ = 0;
  private static final int CMD_WRITE = 1;
  private static final int CMD_DISC = 2;
  private static final int CMD_FLUSH = 3;
  private static final int CMD_TRIM = 4;
  private static final int CMD_FLAG_FUA = 1;
  private static final int MAX_OPTION_REPLY_BYTES = 65_536;
  private static final byte[] NOTHING = {};

  /** The server answered a request with an error. */
  public static final class ErrorReply extends IOException {
    private static final long serialVersionUID = 1;

    private final int errno;

    ErrorReply(int errno) {
      super("the NBD server answered with error " + errno);
      this.errno = errno;
    }

    public int errno() {
      return errno;
    }
  }

  private interface RoundTrip {
    void run() throws IOException;
  }

  private final Socket socket = new Socket();
  private final Duration timeout;
  private final DataInputStream in;
  private final DataOutputStream out;
  private long sizeBytes;
  private long cookie;

  /** Connects. The timeout holds for the handshake and for each request. */
  public NbdClient(InetSocketAddress server, String export, Duration timeout) throws IOException {
    this.timeout = timeout;
    withinTimeout(() -> socket.connect(server));
    socket.setTcpNoDelay(true);
    in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
    out = new DataOutputStream(new BufferedOutputStream(socket.getOutputStream()));
    withinTimeout(() -> handshake(export));
  }

  public long sizeBytes() {
    return sizeBytes;
  }

  public byte[] read(long offsetBytes, int lengthBytes) throws IOException {
    var data = new byte[lengthBytes];
    request(CMD_READ, 0, offsetBytes, lengthBytes, NOTHING, data);
    return data;
  }

  public void write(long offsetBytes, byte[] data) throws IOException {
    request(CMD_WRITE, 0, offsetBytes, data.length, data, NOTHING);
  }

  /** Writes with FUA. */
  public void writeDurably(long offsetBytes, byte[] data) throws IOException {
    request(CMD_WRITE, CMD_FLAG_FUA, offsetBytes, data.length, data, NOTHING);
  }

  public void flush() throws IOException {
    request(CMD_FLUSH, 0, 0, 0, NOTHING, NOTHING);
  }

  public void trim(long offsetBytes, int lengthBytes) throws IOException {
    request(CMD_TRIM, 0, offsetBytes, lengthBytes, NOTHING, NOTHING);
  }

  private void handshake(String export) throws IOException {
    expect(in.readLong() == SERVER_MAGIC && in.readLong() == OPTION_MAGIC, "greeting");
    expect((in.readShort() & FLAG_FIXED_NEWSTYLE) != 0, "handshake style");
    byte[] name = export.getBytes(StandardCharsets.UTF_8);
    out.writeInt(FLAG_FIXED_NEWSTYLE);
    out.writeLong(OPTION_MAGIC);
    out.writeInt(OPT_GO);
    out.writeInt(Integer.BYTES + name.length + Short.BYTES);
    out.writeInt(name.length);
    out.write(name);
    out.writeShort(0);
    out.flush();
    while (true) {
      expect(in.readLong() == OPTION_REPLY_MAGIC && in.readInt() == OPT_GO, "option reply");
      int type = in.readInt();
      int lengthBytes = in.readInt();
      expect(lengthBytes >= 0 && lengthBytes <= MAX_OPTION_REPLY_BYTES, "option reply length");
      if (type == REP_ACK) {
        return;
      }
      if (type != REP_INFO) {
        String reason = new String(in.readNBytes(lengthBytes), StandardCharsets.UTF_8);
        throw new IOException("the NBD server refused export '" + export + "': " + reason);
      }
      if (in.readShort() == INFO_EXPORT) {
        sizeBytes = in.readLong();
        lengthBytes -= Long.BYTES;
      }
      in.skipNBytes(lengthBytes - Short.BYTES);
    }
  }

  private void request(
      int command, int flags, long offsetBytes, int lengthBytes, byte[] payload, byte[] reply)
      throws IOException {
    withinTimeout(
        () -> {
          send(command, flags, offsetBytes, lengthBytes, payload);
          expect(in.readInt() == REPLY_MAGIC, "reply");
          int errno = in.readInt();
          expect(in.readLong() == cookie, "cookie");
          if (errno != 0) {
            throw new ErrorReply(errno);
          }
          in.readFully(reply);
        });
  }

  private void send(int command, int flags, long offsetBytes, int lengthBytes, byte[] payload)
      throws IOException {
    out.writeInt(REQUEST_MAGIC);
    out.writeShort(flags);
    out.writeShort(command);
    out.writeLong(++cookie);
    out.writeLong(offsetBytes);
    out.writeInt(lengthBytes);
    out.write(payload);
    out.flush();
  }

  /** A socket's own timeout covers no write, so a timer closes the socket instead. */
  private void withinTimeout(RoundTrip exchange) throws IOException {
    var finished = new CompletableFuture<Boolean>();
    var _ =
        finished
            .completeOnTimeout(false, timeout.toNanos(), TimeUnit.NANOSECONDS)
            .thenAccept(
                inTime -> {
                  if (!inTime) {
                    closeSocket();
                  }
                });
    try {
      exchange.run();
    } catch (ErrorReply e) {
      throw e;
    } catch (IOException e) {
      closeSocket();
      if (finished.isDone()) {
        throw new SocketTimeoutException("no NBD reply within " + timeout.toMillis() + " ms");
      }
      throw e instanceof EOFException ? new EOFException("the NBD server hung up") : e;
    } finally {
      finished.complete(true);
    }
  }

  private static void expect(boolean condition, String what) throws IOException {
    if (!condition) {
      throw new IOException("the NBD server sent a wrong " + what);
    }
  }

  private void closeSocket() {
    try {
      socket.close();
    } catch (IOException _) {
      // The descriptor is gone either way.
    }
  }

  @Override
  public void close() {
    try {
      withinTimeout(() -> send(CMD_DISC, 0, 0, 0, NOTHING));
    } catch (IOException _) {
      // No request is outstanding, so a server that left first has lost nothing.
    }
    closeSocket();
  }
}
