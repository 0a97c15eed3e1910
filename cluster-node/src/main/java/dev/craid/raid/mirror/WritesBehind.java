package dev.craid.raid.mirror;

import dev.craid.disk.IoLoop;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * The writes that write-mostly members may still lack, though their clients have an answer. A flush
 * waits for them, and so does a read from such a member. Any loop.
 */
final class WritesBehind {
  private static final long MAX_BYTES = 64 << 20;

  /** It keeps the payload, which its request lets go of. */
  static final class BehindWrite {
    private final Extent range;
    private final ByteBuf payload;
    private final CompletableFuture<Boolean> ended = new CompletableFuture<>();

    private BehindWrite(Extent range, ByteBuf payload) {
      this.range = range;
      this.payload = payload.retain();
    }

    ByteBuf payload() {
      return payload;
    }
  }

  private final Set<BehindWrite> writes = new HashSet<>();
  private long heldBytes;

  /** Null past the limits: that write waits for all members. */
  synchronized @Nullable BehindWrite tryAdd(
      long offsetBytes, long lengthBytes, ByteBuf payload, int maxWrites) {
    if (writes.size() >= maxWrites || heldBytes + payload.capacity() > MAX_BYTES) {
      return null;
    }
    var write = new BehindWrite(new Extent(offsetBytes, offsetBytes + lengthBytes), payload);
    writes.add(write);
    heldBytes += payload.capacity();
    return write;
  }

  void remove(BehindWrite write) {
    synchronized (this) {
      writes.remove(write);
      heldBytes -= write.payload.capacity();
    }
    write.payload.release();
    write.ended.complete(true);
  }

  synchronized boolean overlaps(long offsetBytes, long lengthBytes) {
    return writes.stream().anyMatch(write -> write.range.overlaps(offsetBytes, lengthBytes));
  }

  /**
   * Runs the task on the loop once the present writes have ended, and at once if there are none.
   */
  void afterAll(IoLoop loop, Runnable task) {
    CompletableFuture<?>[] awaited;
    synchronized (this) {
      awaited = writes.stream().map(write -> write.ended).toArray(CompletableFuture<?>[]::new);
    }
    if (awaited.length == 0) {
      task.run();
    } else {
      var _ = CompletableFuture.allOf(awaited).thenRunAsync(task, loop::execute);
    }
  }
}
