package dev.craid.nbd.server;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * A client that says exactly what a test tells it to. Its numbers are its own, not the server's.
 */
final class RawClient implements AutoCloseable {
  static final int READ = 0;
  static final int WRITE = 1;
  static final int DISC = 2;
  static final int FLUSH = 3;
  static final int TRIM = 4;
  static final int WRITE_ZEROES = 6;
  static final int FUA = 1;
  static final int NO_HOLE = 2;

  static final int EXPORT_NAME = 1;
  static final int ABORT = 2;
  static final int LIST = 3;
  static final int STARTTLS = 5;
  static final int INFO = 6;
  static final int GO = 7;
  static final int STRUCTURED_REPLY = 8;
  static final int ACK = 1;
  static final int ERR_UNSUP = 0x80000001;
  static final int ERR_POLICY = 0x80000002;
  static final int ERR_INVALID = 0x80000003;
  static final int ERR_TLS_REQD = 0x80000005;
  static final int ERR_UNKNOWN = 0x80000006;
  static final int ERR_TOO_BIG = 0x80000009;

  static final int EPERM = 1;
  static final int EIO = 5;
  static final int EINVAL = 22;
  static final int ENOSPC = 28;
  static final int ESHUTDOWN = 108;

  record OptionReply(int type, ByteBuffer data) {}

  record Reply(long cookie, int error, ByteBuffer data) {}

  private record Sent(int command, long offset, int length) {}

  final Socket socket = new Socket();
  final DataInputStream in;
  private final Map<Long, Sent> inFlight = new HashMap<>();
  private boolean structured;
  private long lastCookie;

  RawClient(InetSocketAddress server) throws IOException {
    socket.connect(server);
    socket.setSoTimeout(60_000);
    socket.setTcpNoDelay(true);
    in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
  }

  RawClient greet(int flags) throws IOException {
    assertThat(new String(in.readNBytes(16), UTF_8)).isEqualTo("NBDMAGICIHAVEOPT");
    assertThat(in.readShort()).isEqualTo((short) 3);
    send(ByteBuffer.allocate(4).putInt(flags).array());
    return this;
  }

  RawClient go(String export, boolean structuredReplies) throws IOException {
    if (structuredReplies) {
      assertThat(outcome(STRUCTURED_REPLY, new byte[0])).isEqualTo(ACK);
    }
    structured = structuredReplies;
    assertThat(outcome(GO, naming(export))).isEqualTo(ACK);
    return this;
  }

  static byte[] naming(String export) {
    byte[] name = export.getBytes(UTF_8);
    return ByteBuffer.allocate(name.length + 6).putInt(name.length).put(name).array();
  }

  static byte[] option(int option, int length, byte[] data) {
    return ByteBuffer.allocate(16 + data.length)
        .put("IHAVEOPT".getBytes(UTF_8))
        .putInt(option)
        .putInt(length)
        .put(data)
        .array();
  }

  static byte[] join(byte[] first, byte[] second) {
    return ByteBuffer.allocate(first.length + second.length).put(first).put(second).array();
  }

  /** The type of the option's final reply. */
  int outcome(int option, byte[] data) throws IOException {
    return ask(option, data).getLast().type();
  }

  List<OptionReply> ask(int option, byte[] data) throws IOException {
    send(option(option, data.length, data));
    return optionReplies(option);
  }

  List<OptionReply> optionReplies(int option) throws IOException {
    var replies = new ArrayList<OptionReply>();
    do {
      assertThat(in.readLong()).isEqualTo(0x3e889045565a9L);
      assertThat(in.readInt()).isEqualTo(option);
      replies.add(new OptionReply(in.readInt(), take(in.readInt())));
    } while (replies.getLast().type() > ACK);
    return replies;
  }

  /** A request's header, whose reply is then expected. */
  byte[] header(int command, int flags, long offset, int length) {
    inFlight.put(++lastCookie, new Sent(command, offset, length));
    return ByteBuffer.allocate(28)
        .putInt(0x25609513)
        .putShort((short) flags)
        .putShort((short) command)
        .putLong(lastCookie)
        .putLong(offset)
        .putInt(length)
        .array();
  }

  long lastCookie() {
    return lastCookie;
  }

  long start(int command, int flags, long offset, int length) throws IOException {
    send(header(command, flags, offset, length));
    return lastCookie;
  }

  long startWrite(int flags, long offset, byte[] data) throws IOException {
    send(join(header(WRITE, flags, offset, data.length), data));
    return lastCookie;
  }

  /** Sends one request and returns its error. */
  int call(int command, int flags, long offset, int length) throws IOException {
    return only(start(command, flags, offset, length)).error();
  }

  int write(long offset, byte[] data) throws IOException {
    return only(startWrite(0, offset, data)).error();
  }

  byte[] read(long offset, int length) throws IOException {
    Reply reply = only(start(READ, 0, offset, length));
    assertThat(reply.error()).isZero();
    return reply.data().array();
  }

  private Reply only(long cookie) throws IOException {
    Reply reply = reply();
    assertThat(reply.cookie()).isEqualTo(cookie);
    return reply;
  }

  Reply reply() throws IOException {
    int magic = in.readInt();
    int word = in.readInt();
    long cookie = in.readLong();
    Sent sent = inFlight.remove(cookie);
    assertThat(sent).as("the request with cookie %d", cookie).isNotNull();
    if (magic == 0x67446698) {
      assertThat(structured && sent.command() == READ).as("a simple reply to a read").isFalse();
      return new Reply(cookie, word, take(word == 0 && sent.command() == READ ? sent.length() : 0));
    }
    assertThat(magic).isEqualTo(0x668e33ef);
    assertThat(structured).isTrue();
    int length = in.readInt();
    if (word == 0x0001_8001) { // DONE, ERROR
      int error = in.readInt();
      assertThat(in.readUnsignedShort()).isEqualTo(length - 6);
      return new Reply(cookie, error, take(length - 6));
    }
    assertThat(word).isEqualTo(0x0001_0001); // DONE, OFFSET_DATA
    assertThat(in.readLong()).isEqualTo(sent.offset());
    assertThat(length - 8).isEqualTo(sent.length());
    return new Reply(cookie, 0, take(length - 8));
  }

  void send(byte[] bytes) throws IOException {
    socket.getOutputStream().write(bytes);
  }

  /** Waits for the server to close, and returns how many bytes came before that. */
  long bytesUntilClosed() throws IOException {
    var chunk = new byte[1 << 16];
    long total = 0;
    try {
      for (int got = in.read(chunk); got >= 0; got = in.read(chunk)) {
        total += got;
      }
      return total;
    } catch (SocketException reset) {
      return total;
    }
  }

  private ByteBuffer take(int length) throws IOException {
    var bytes = new byte[length];
    in.readFully(bytes);
    return ByteBuffer.wrap(bytes);
  }

  @Override
  public void close() throws IOException {
    socket.close();
  }
}
