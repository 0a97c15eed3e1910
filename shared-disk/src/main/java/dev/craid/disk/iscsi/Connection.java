package dev.craid.disk.iscsi;

import dev.craid.disk.IoLoop;
import dev.craid.disk.UnreachableException;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import java.io.IOException;
import java.net.ProtocolException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * One TCP connection, which is one session at error recovery level 0: any fault ends it.
 *
 * <p>A command gets its CmdSN only as it is sent, and is never cancelled alone, so the sequence has
 * no gaps. Everything here runs on the home loop, unless it says otherwise.
 */
final class Connection extends ChannelInboundHandlerAdapter implements Framing.Sink {
  private static final int MAX_IN_FLIGHT = 128;
  private static final int HAS_STATUS = 0x01;
  private static final int OVERFLOW = 0x04;
  private static final int UNDERFLOW = 0x02;
  private static final int PING_TAG = -2;

  /** What a login agreed on. */
  record Terms(boolean headerDigest, boolean dataDigest, int segmentBytes, int immediateBytes) {}

  /** The answer to a login, logout or task management request. */
  record Answer(Header header, ByteBuf data) {}

  /** The other end closed or reset the connection. */
  static final class HungUpException extends UnreachableException {
    private static final long serialVersionUID = 1L;

    HungUpException(String message) {
      super(message);
    }
  }

  private static final class Task {
    final Command command;
    final Consumer<Reply> ended;
    long sinceNanos = System.nanoTime();
    int movedBytes;

    Task(Command command, Consumer<Reply> ended) {
      this.command = command;
      this.ended = ended;
    }
  }

  private final IoLoop home;
  private final Duration timeout;
  private final Framing framing = new Framing(this);
  private final Deque<Task> waiting = new ArrayDeque<>();
  private final Map<Integer, Task> inFlight = new LinkedHashMap<>();
  private final Map<Integer, CompletableFuture<Answer>> asked = new HashMap<>();
  private final CompletableFuture<IOException> closed = new CompletableFuture<>();
  private @Nullable Channel channel;
  private @Nullable Terms terms;
  private volatile @Nullable IOException failure;
  private volatile boolean preempted;
  private volatile long lunField;
  private long heardNanos = System.nanoTime();
  private int lastTag;
  private int cmdSn = 1;
  private int maxCmdSn;
  private int expStatSn;
  private boolean pinging;
  private boolean flushing;

  Connection(IoLoop home, Duration timeout) {
    this.home = home;
    this.timeout = timeout;
  }

  @Override
  public void handlerAdded(ChannelHandlerContext context) {
    channel = context.channel();
    long tickNanos = Math.min(timeout.toNanos() / 8, TimeUnit.SECONDS.toNanos(1));
    var ticks =
        home.eventLoop()
            .scheduleWithFixedDelay(this::tick, tickNanos, tickNanos, TimeUnit.NANOSECONDS);
    var _ =
        channel()
            .closeFuture()
            .addListener(
                _ -> {
                  ticks.cancel(false);
                  handBack();
                });
  }

  /** Completes with the cause, once every command has been handed back. Any thread. */
  CompletableFuture<IOException> closed() {
    return closed;
  }

  /** Any thread. */
  boolean isOpen() {
    return failure == null;
  }

  /** Whether the target has said that a registration was removed. Any thread. */
  boolean wasPreempted() {
    return preempted;
  }

  /** For a notice that was meant for an earlier user of the initiator name. Any thread. */
  void forgetPreemption() {
    preempted = false;
  }

  /** LIO gives the notice to whichever session of the initiator name asks first. Any thread. */
  void inheritPreemption(Connection earlier) {
    if (earlier.preempted) {
      preempted = true;
    }
  }

  /** Sends later commands to this LUN, and no longer to LUN 0. Any thread, while none is out. */
  void address(long newLunField) {
    lunField = newLunField;
  }

  long lunField() {
    return lunField;
  }

  void enterFullFeaturePhase(Terms agreed) {
    terms = agreed;
    framing.useDigests(agreed.headerDigest(), agreed.dataDigest());
  }

  /** Sends a command once the target's window has room; an urgent one goes first. */
  void send(Command command, boolean urgent, Consumer<Reply> ended) {
    if (closed.isDone()) {
      ended.accept(Reply.UNSENT);
      return;
    }
    if (urgent) {
      waiting.addFirst(new Task(command, ended));
    } else {
      waiting.addLast(new Task(command, ended));
    }
    sendWaiting();
  }

  /** Sends an immediate request that is no SCSI command. */
  void ask(Header header, byte[] data, CompletableFuture<Answer> answer) {
    if (isOpen()) {
      int tag = header.opcode() == Header.LOGIN ? 0 : nextTag();
      asked.put(tag, answer);
      write(header.putInt(Header.CMD_SN_AT, cmdSn), tag, Unpooled.wrappedBuffer(data));
    }
  }

  /** Resets the connection, which discards whatever the kernel has not sent. */
  void abort(IOException cause) {
    if (failure == null) {
      failure = cause;
      var _ = channel().close();
    }
  }

  @Override
  public void channelRead(ChannelHandlerContext context, Object message) {
    var bytes = (ByteBuf) message;
    try {
      long nowNanos = System.nanoTime();
      if (isAlive(nowNanos)) {
        heardNanos = nowNanos;
        framing.read(bytes);
        sendWaiting();
      }
    } catch (IOException e) {
      abort(e);
    } finally {
      bytes.release();
    }
  }

  @Override
  public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
    abort(new HungUpException("the connection broke: " + cause.getMessage()));
  }

  @Override
  public void dataIn(Header header, int offsetBytes, ByteBuf from, int index, int lengthBytes)
      throws IOException {
    Task task = task(header);
    Command command = task.command;
    if (command.kind() != Command.Kind.IN
        || header.intAt(Header.BUFFER_OFFSET_AT) != task.movedBytes
        || header.dataBytes() > command.lengthBytes() - task.movedBytes) {
      throw new ProtocolException("the target sent data that was not asked for");
    }
    command
        .data()
        .setBytes(command.index() + task.movedBytes + offsetBytes, from, index, lengthBytes);
  }

  @Override
  public void received(Header header, byte[] data) throws IOException {
    int offeredSn = header.intAt(Header.MAX_CMD_SN_AT);
    // Serial arithmetic. A window that ends before it starts is to be ignored.
    if (offeredSn - header.intAt(Header.EXP_CMD_SN_AT) >= -1 && offeredSn - maxCmdSn > 0) {
      maxCmdSn = offeredSn;
    }
    switch (header.opcode()) {
      case Header.DATA_IN -> {
        task(header).movedBytes += header.dataBytes();
        if (header.has(HAS_STATUS)) {
          finish(header, data);
        }
      }
      case Header.RESPONSE -> finish(header, data);
      case Header.R2T -> sendData(header);
      case Header.NOP_IN -> onNop(header);
      case Header.LOGIN_RESPONSE, Header.LOGOUT_RESPONSE, Header.TASK_MANAGEMENT_RESPONSE -> {
        CompletableFuture<Answer> answer = asked.remove(header.tag());
        if (answer == null) {
          throw new ProtocolException("the target answered a request that was not made");
        }
        acknowledge(header);
        answer.complete(new Answer(header, Unpooled.wrappedBuffer(data)));
      }
      case Header.ASYNC_MESSAGE -> {
        acknowledge(header);
        int event = header.byteAt(Header.ASYNC_EVENT_AT);
        if (event >= 1 && event <= 4) {
          throw new IOException("the target asked for a new login");
        }
      }
      case Header.REJECT ->
          throw new ProtocolException(
              "the target rejected a request, reason " + header.byteAt(Header.RESPONSE_AT));
      default -> throw new ProtocolException("the reply is not iSCSI: opcode " + header.opcode());
    }
  }

  private void sendWaiting() {
    Terms agreed = terms;
    while (agreed != null
        && !waiting.isEmpty()
        && inFlight.size() < MAX_IN_FLIGHT
        && maxCmdSn - cmdSn >= 0) {
      long nowNanos = System.nanoTime();
      if (!isAlive(nowNanos)) {
        return;
      }
      Task task = waiting.removeFirst();
      Command command = task.command;
      task.sinceNanos = nowNanos;
      if (command.kind() == Command.Kind.OUT) {
        task.movedBytes = Math.min(command.lengthBytes(), agreed.immediateBytes());
      }
      int tag = nextTag();
      inFlight.put(tag, task);
      write(
          new Header(Header.COMMAND, Header.FINAL | command.kind().flags)
              .putLong(Header.LUN_AT, lunField)
              .putInt(Header.EXPECTED_LENGTH_AT, command.lengthBytes())
              .putInt(Header.CMD_SN_AT, cmdSn++)
              .put(Header.CDB_AT, command.cdb().array()),
          tag,
          slice(command, 0, task.movedBytes));
    }
  }

  private void sendData(Header r2t) throws IOException {
    Task task = task(r2t);
    int wantedBytes = r2t.intAt(Header.DESIRED_LENGTH_AT);
    Terms agreed = terms;
    if (agreed == null
        || task.command.kind() != Command.Kind.OUT
        || r2t.intAt(Header.BUFFER_OFFSET_AT) != task.movedBytes
        || wantedBytes <= 0
        || wantedBytes > task.command.lengthBytes() - task.movedBytes) {
      throw new ProtocolException("the target asked for data that the command does not have");
    }
    for (int dataSn = 0; wantedBytes > 0; dataSn++) {
      int count = Math.min(wantedBytes, agreed.segmentBytes());
      wantedBytes -= count;
      write(
          new Header(Header.DATA_OUT, wantedBytes == 0 ? Header.FINAL : 0)
              .putLong(Header.LUN_AT, lunField)
              .putInt(Header.TRANSFER_TAG_AT, r2t.intAt(Header.TRANSFER_TAG_AT))
              .putInt(Header.DATA_SN_AT, dataSn)
              .putInt(Header.BUFFER_OFFSET_AT, task.movedBytes),
          r2t.tag(),
          slice(task.command, task.movedBytes, count));
      task.movedBytes += count;
    }
  }

  private void finish(Header header, byte[] sense) throws IOException {
    Task task = task(header);
    if (header.opcode() == Header.RESPONSE && header.byteAt(Header.RESPONSE_AT) != 0) {
      throw new IOException("the target reported a failure of its own");
    }
    acknowledge(header);
    boolean partial = task.command.kind() == Command.Kind.OUT && header.has(OVERFLOW | UNDERFLOW);
    var reply = Reply.of(header.byteAt(Header.STATUS_AT), sense, partial ? 0 : task.movedBytes);
    if (reply.isPreempted()) {
      preempted = true;
    }
    inFlight.remove(header.tag());
    task.ended.accept(reply);
  }

  private void onNop(Header nop) {
    if (nop.tag() != Header.NO_TAG) {
      acknowledge(nop);
      pinging = false;
    } else if (nop.intAt(Header.TRANSFER_TAG_AT) != Header.NO_TAG) {
      sendNop(Header.NO_TAG, nop.intAt(Header.TRANSFER_TAG_AT), nop.longAt(Header.LUN_AT));
    }
  }

  private void sendNop(int tag, int transferTag, long lun) {
    write(
        new Header(Header.IMMEDIATE | Header.NOP_OUT, Header.FINAL)
            .putLong(Header.LUN_AT, lun)
            .putInt(Header.TRANSFER_TAG_AT, transferTag)
            .putInt(Header.CMD_SN_AT, cmdSn),
        tag,
        Unpooled.EMPTY_BUFFER);
  }

  private void tick() {
    long nowNanos = System.nanoTime();
    if (!isAlive(nowNanos)) {
      return;
    }
    Task oldest = inFlight.isEmpty() ? waiting.peekFirst() : inFlight.values().iterator().next();
    if (oldest != null && nowNanos - oldest.sinceNanos > 2 * timeout.toNanos()) {
      abort(new UnreachableException("a command took more than " + 2 * timeout.toMillis() + " ms"));
    } else if (terms != null && !pinging && nowNanos - heardNanos > timeout.toNanos() / 4) {
      pinging = true;
      sendNop(PING_TAG, Header.NO_TAG, 0);
    }
  }

  /** Also stops a process that wakes from a long pause from using its old session. */
  private boolean isAlive(long nowNanos) {
    if (nowNanos - heardNanos > timeout.toNanos()) {
      abort(
          new UnreachableException(
              "nothing heard from the target for " + timeout.toMillis() + " ms"));
    }
    return isOpen();
  }

  private void write(Header header, int tag, ByteBuf data) {
    header.putInt(Header.TAG_AT, tag).putInt(Header.EXP_STAT_SN_AT, expStatSn);
    framing.write(channel(), header, data);
    if (!flushing) {
      flushing = true;
      home.execute(
          () -> {
            flushing = false;
            if (isAlive(System.nanoTime())) {
              channel().flush();
            }
          });
    }
  }

  private void handBack() {
    IOException cause =
        failure == null ? new HungUpException("the target closed the connection") : failure;
    failure = cause;
    var sent = new ArrayList<>(inFlight.values());
    inFlight.clear();
    sent.forEach(task -> task.ended.accept(Reply.LOST));
    while (!waiting.isEmpty()) {
      waiting.removeFirst().ended.accept(Reply.UNSENT);
    }
    closed.complete(cause);
  }

  private Channel channel() {
    return Objects.requireNonNull(channel);
  }

  private Task task(Header header) throws ProtocolException {
    Task task = inFlight.get(header.tag());
    if (task == null) {
      throw new ProtocolException("the target answered a command that was not sent");
    }
    return task;
  }

  private void acknowledge(Header header) {
    expStatSn = header.intAt(Header.STAT_SN_AT) + 1;
  }

  private int nextTag() {
    lastTag = lastTag % Integer.MAX_VALUE + 1;
    return lastTag;
  }

  private static ByteBuf slice(Command command, int offsetBytes, int lengthBytes) {
    return lengthBytes == 0
        ? Unpooled.EMPTY_BUFFER
        : command.data().retainedSlice(command.index() + offsetBytes, lengthBytes);
  }
}
