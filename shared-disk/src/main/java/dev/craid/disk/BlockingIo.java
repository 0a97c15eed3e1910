package dev.craid.disk;

import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.function.Consumer;

/** Disk requests for the control plane, which waits for them. Never used on a loop. */
public final class BlockingIo {
  private final IoLoop loop;

  public BlockingIo(IoLoop loop) {
    this.loop = loop;
  }

  public IoLoop loop() {
    return loop;
  }

  public byte[] read(BlockDevice disk, long offsetBytes, int lengthBytes) throws IOException {
    ByteBuf buffer = loop.allocate(lengthBytes);
    try {
      await(startRead(disk, offsetBytes, buffer));
      var bytes = new byte[lengthBytes];
      buffer.getBytes(0, bytes);
      return bytes;
    } finally {
      buffer.release();
    }
  }

  /** Writes with FUA. */
  public void writeDurably(BlockDevice disk, long offsetBytes, byte[] bytes) throws IOException {
    await(startWrite(disk, offsetBytes, bytes, true));
  }

  /** Starts to fill the whole buffer, which stays alive until the disk has let go of it. */
  public CompletableFuture<?> startRead(BlockDevice disk, long offsetBytes, ByteBuf to) {
    return startWith(to, done -> disk.read(loop, offsetBytes, to, 0, to.capacity(), done));
  }

  public CompletableFuture<?> startWrite(
      BlockDevice disk, long offsetBytes, byte[] bytes, boolean fua) {
    ByteBuf from = loop.allocate(bytes.length).writeBytes(bytes);
    try {
      return startWith(
          from, done -> disk.write(loop, offsetBytes, from, 0, bytes.length, fua, done));
    } finally {
      from.release();
    }
  }

  public CompletableFuture<?> startFlush(BlockDevice disk) {
    return start(done -> disk.flush(loop, done));
  }

  /** Starts a request that uses the buffer, and keeps the buffer alive until it ends. */
  public CompletableFuture<?> startWith(ByteBuf buffer, Consumer<Completion> request) {
    buffer.retain();
    return start(request).whenComplete((_, _) -> buffer.release());
  }

  /** Starts any request on the loop. */
  public CompletableFuture<?> start(Consumer<Completion> request) {
    var ended = new CompletableFuture<Boolean>();
    loop.execute(
        () ->
            request.accept(
                failure -> {
                  if (failure == null) {
                    ended.complete(true);
                  } else {
                    ended.completeExceptionally(failure);
                  }
                }));
    return ended;
  }

  /** Waits for a request and throws its failure. An interrupt leaves the request running. */
  public static void await(CompletableFuture<?> request) throws IOException {
    try {
      resultOf(request);
    } catch (CancellationException e) {
      throw e;
    } catch (RuntimeException e) {
      throw new IOException(e);
    }
  }

  /** As {@link #await}, for any future. A bug stays unchecked. */
  public static <T> T resultOf(Future<T> future) throws IOException {
    try {
      return future.get();
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("interrupted");
    } catch (ExecutionException e) {
      switch (e.getCause()) {
        case IOException failure -> throw failure;
        case RuntimeException bug -> throw bug;
        case null, default -> throw new IOException(e.getCause());
      }
    }
  }
}
