package dev.craid.disk;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufAllocator;
import io.netty.channel.IoEventLoop;
import java.util.concurrent.RejectedExecutionException;

/** One thread of the data plane: its sockets and its disk requests complete on it. */
public final class IoLoop {
  private final int index;
  private final IoEventLoop eventLoop;
  private final ByteBufAllocator allocator;

  IoLoop(int index, IoEventLoop eventLoop, ByteBufAllocator allocator) {
    this.index = index;
    this.eventLoop = eventLoop;
    this.allocator = allocator;
  }

  /** This loop's place in {@link IoLoops#all()}, for state that is kept per loop. */
  public int index() {
    return index;
  }

  public IoEventLoop eventLoop() {
    return eventLoop;
  }

  /** Runs the task on this loop, later. */
  public void execute(Runnable task) {
    eventLoop.execute(task);
  }

  /** As {@link #execute}, but drops the task if the loop has stopped for good. */
  public void executeUnlessStopped(Runnable task) {
    try {
      eventLoop.execute(task);
    } catch (RejectedExecutionException e) {
      if (!eventLoop.isShuttingDown()) {
        throw e;
      }
    }
  }

  /** An empty pooled buffer of exactly this capacity, aligned for direct I/O. Any thread. */
  public ByteBuf allocate(int capacityBytes) {
    ByteBuf buffer = allocator.directBuffer(capacityBytes, capacityBytes);
    // Netty rounds up a buffer that is too large for its pool.
    return buffer.capacity() == capacityBytes ? buffer : buffer.slice(0, capacityBytes).clear();
  }
}
