package dev.craid.nbd.server;

import dev.craid.disk.IoLoop;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Volume;
import io.netty.buffer.ByteBuf;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Predicate;

/** A volume in memory that can hold requests back or fail them. */
final class MemoryVolume implements Volume {
  /** A request and its loop. */
  record Seen(IoLoop loop, Request request) {
    boolean isCancelled() {
      return CompletableFuture.supplyAsync(request::isCancelled, loop::execute).join();
    }
  }

  final byte[] bytes;
  final List<Seen> seen = new CopyOnWriteArrayList<>();
  final List<Seen> held = new CopyOnWriteArrayList<>();
  final AtomicLong readBytes = new AtomicLong();
  volatile Predicate<Request> holds = _ -> false;
  volatile Request.Failure failure;
  volatile long sizeBytes;
  volatile int blockBytes = 512;

  MemoryVolume(int sizeBytes) {
    this.bytes = new byte[sizeBytes];
    this.sizeBytes = sizeBytes;
  }

  @Override
  public long sizeBytes() {
    return sizeBytes;
  }

  @Override
  public int blockBytes() {
    return blockBytes;
  }

  @Override
  public synchronized void submit(IoLoop loop, Request request) {
    var entry = new Seen(loop, request);
    seen.add(entry);
    if (holds.test(request)) {
      held.add(entry);
    } else {
      carryOut(loop, request);
    }
  }

  /** Lets held and later requests go on. */
  synchronized void release() {
    holds = _ -> false;
    held.forEach(entry -> entry.loop().execute(() -> carryOut(entry.loop(), entry.request())));
    held.clear();
  }

  synchronized byte[] range(int offsetBytes, int lengthBytes) {
    return Arrays.copyOfRange(bytes, offsetBytes, offsetBytes + lengthBytes);
  }

  private synchronized void carryOut(IoLoop loop, Request request) {
    if (request.isCancelled() || failure != null) {
      request.fail(request.isCancelled() ? Request.Failure.SHUT_DOWN : failure);
      return;
    }
    int offset = Math.toIntExact(request.offsetBytes());
    int length = Math.toIntExact(request.lengthBytes());
    switch (request.kind()) {
      case READ -> {
        ByteBuf data = loop.allocate(length).writeBytes(bytes, offset, length);
        readBytes.addAndGet(length);
        request.succeed(data);
        return;
      }
      case WRITE -> request.payload().getBytes(0, bytes, offset, length);
      case WRITE_ZEROES, DISCARD -> Arrays.fill(bytes, offset, offset + length, (byte) 0);
      case FLUSH -> {}
    }
    request.succeed();
  }
}
