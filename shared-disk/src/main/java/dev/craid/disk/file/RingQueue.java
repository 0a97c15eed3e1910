package dev.craid.disk.file;

import dev.craid.disk.IoLoop;
import dev.craid.disk.linux.Errno;
import io.netty.channel.IoEvent;
import io.netty.channel.IoRegistration;
import io.netty.channel.uring.IoUringIoEvent;
import io.netty.channel.uring.IoUringIoHandle;
import io.netty.channel.uring.IoUringIoOps;
import java.util.ArrayDeque;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/** Calls on the io_uring that also carries the loop's sockets. */
final class RingQueue implements CallQueue, IoUringIoHandle {
  /** Keeps the completion ring from overflowing, and a hung disk from taking all its workers. */
  private static final int DEPTH = Long.SIZE;

  private static final byte IORING_OP_FSYNC = 3;
  private static final byte IORING_OP_FALLOCATE = 17;
  private static final byte IORING_OP_READ = 22;
  private static final byte IORING_OP_WRITE = 23;
  private static final int IORING_FSYNC_DATASYNC = 1;

  private final IoLoop loop;
  private final int fd;
  private final @Nullable Call[] running = new Call[DEPTH];
  private final ArrayDeque<Call> waiting = new ArrayDeque<>();

  /** One bit for each unused index of {@link #running}. */
  private long freeTags = -1;

  private @Nullable IoRegistration registration;

  RingQueue(IoLoop loop, int fd) {
    this.loop = loop;
    this.fd = fd;
  }

  @Override
  public void submit(Call call) {
    if (freeTags == 0) {
      waiting.add(call);
      return;
    }
    if (registration == null) {
      registration = loop.eventLoop().register(this).getNow(); // Immediate, on the loop itself.
    }
    if (registration == null) {
      loop.executeUnlessStopped(() -> call.returned(-Errno.ECANCELED)); // It is shutting down.
      return;
    }
    int tag = Long.numberOfTrailingZeros(freeTags);
    freeTags &= ~(1L << tag);
    running[tag] = call;
    registration.submit(entry(call, tag));
  }

  @Override
  public void handle(IoRegistration source, IoEvent event) {
    var completion = (IoUringIoEvent) event;
    int tag = (int) completion.userData();
    int result = completion.res();
    Call call = Objects.requireNonNull(running[tag]);
    running[tag] = null;
    freeTags |= 1L << tag;
    while (freeTags != 0 && !waiting.isEmpty()) {
      submit(waiting.remove());
    }
    call.returned(result);
  }

  @Override
  public void trim() {
    if (registration != null) {
      registration.cancel(); // Calls that are still running complete all the same.
      registration = null;
    }
  }

  /** The loop is shutting down. */
  @Override
  public void close() {
    trim();
  }

  private IoUringIoOps entry(Call call, int tag) {
    long offset = call.offsetBytes();
    long length = call.lengthBytes();
    return switch (call.kind()) {
      case READ -> entry(IORING_OP_READ, offset, call.memoryAddress(), (int) length, 0, tag);
      case WRITE ->
          entry(IORING_OP_WRITE, offset, call.memoryAddress(), (int) length, call.flags(), tag);
      // fallocate has its length in the address field, and its mode in the length field.
      case FALLOCATE -> entry(IORING_OP_FALLOCATE, offset, length, call.flags(), 0, tag);
      case FDATASYNC -> entry(IORING_OP_FSYNC, 0, 0, 0, IORING_FSYNC_DATASYNC, tag);
    };
  }

  private IoUringIoOps entry(
      byte opcode, long offset, long address, int length, int flags, long tag) {
    return new IoUringIoOps(
        opcode, (byte) 0, (short) 0, fd, offset, address, length, flags, tag, (short) 0, (short) 0,
        0, 0);
  }
}
