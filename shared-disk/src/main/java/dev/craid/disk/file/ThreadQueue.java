package dev.craid.disk.file;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.craid.disk.IoLoop;
import dev.craid.disk.linux.Syscall;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.Executor;

/** Blocking calls on the disk's own threads, where there is no io_uring. */
final class ThreadQueue implements CallQueue {
  private static final ThreadLocal<MemorySegment> IOVEC =
      ThreadLocal.withInitial(() -> Arena.ofAuto().allocate(JAVA_LONG, 2));

  private final IoLoop loop;
  private final int fd;
  private final Executor threads;

  ThreadQueue(IoLoop loop, int fd, Executor threads) {
    this.loop = loop;
    this.fd = fd;
    this.threads = threads;
  }

  @Override
  public void submit(Call call) {
    threads.execute(
        () -> {
          long result = make(call);
          loop.executeUnlessStopped(() -> call.returned(result));
        });
  }

  @Override
  public void trim() {
    // Idle threads end by themselves.
  }

  private long make(Call call) {
    return switch (call.kind()) {
      case READ -> transfer(Syscall.PREADV2, call);
      case WRITE -> transfer(Syscall.PWRITEV2, call);
      case FALLOCATE ->
          Syscall.FALLOCATE.call(fd, call.flags(), call.offsetBytes(), call.lengthBytes(), 0, 0);
      case FDATASYNC -> Syscall.FDATASYNC.call(fd);
    };
  }

  private long transfer(Syscall syscall, Call call) {
    MemorySegment vector = IOVEC.get();
    vector.setAtIndex(JAVA_LONG, 0, call.memoryAddress());
    vector.setAtIndex(JAVA_LONG, 1, call.lengthBytes());
    return syscall.call(fd, vector.address(), 1, call.offsetBytes(), 0, call.flags());
  }
}
