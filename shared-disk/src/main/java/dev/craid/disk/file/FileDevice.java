package dev.craid.disk.file;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.CacheMode;
import dev.craid.disk.Completion;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.disk.Marks;
import dev.craid.disk.file.FileRequest.Step;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * A regular file or a block device. It is never created or extended. A read past its end fails, and
 * so do changes, flushes and {@link #sizeBytes} once the file has been deleted.
 */
public final class FileDevice implements BlockDevice {
  private static final int MAX_THREADS = 16;
  private static final int THREAD_IDLE_SECONDS = 10;

  private final OpenFile file;
  private final Descriptor descriptor;
  private final Marks marks;
  private final List<Lane> lanes;

  private FileDevice(IoLoops loops, Descriptor descriptor, CacheMode cache) throws IOException {
    this.descriptor = descriptor;
    Statx stat = Opening.inspect(descriptor, cache);
    int blockBytes = Opening.blockBytes(descriptor, stat, cache);
    var extent = new Extent(descriptor, stat.type() == Statx.REGULAR_FILE);
    extent.measureBytes();
    marks = new FileMarks(descriptor, stat, Mount.of(descriptor.fd()));
    file =
        new OpenFile(
            descriptor,
            extent,
            blockBytes,
            cache,
            newThreads(),
            new AtomicReference<@Nullable IOException>());
    lanes = loops.all().stream().map(loop -> newLane(file, loop, loops.transport())).toList();
  }

  /** Opens the path, or fails with one line that names it and the cause. May block. */
  public static FileDevice open(IoLoops loops, String path, Access access, CacheMode cache)
      throws IOException {
    Descriptor descriptor = Opening.open(path, access, cache);
    try {
      return new FileDevice(loops, descriptor, cache);
    } catch (IOException | RuntimeException failure) {
      descriptor.close();
      throw failure;
    }
  }

  private static Lane newLane(OpenFile file, IoLoop loop, IoLoops.Transport transport) {
    int fd = file.descriptor().fd();
    return new Lane(
        file,
        loop,
        transport == IoLoops.Transport.IO_URING
            ? new RingQueue(loop, fd)
            : new ThreadQueue(loop, fd, file.threads()));
  }

  /** Needs no shutdown: it holds threads only while they have work. */
  private static Executor newThreads() {
    var threads =
        new ThreadPoolExecutor(
            MAX_THREADS,
            MAX_THREADS,
            THREAD_IDLE_SECONDS,
            TimeUnit.SECONDS,
            new LinkedBlockingQueue<>(),
            Thread.ofPlatform().name("disk-", 0).daemon().factory());
    threads.allowCoreThreadTimeOut(true);
    return threads;
  }

  @Override
  public String address() {
    return descriptor.address();
  }

  @Override
  public int blockBytes() {
    return file.blockBytes();
  }

  @Override
  public long sizeBytes() throws IOException {
    return descriptor.use(_ -> file.extent().measureBytes());
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    transfer(loop, Step.READ, offsetBytes, to, index, lengthBytes, false, done);
  }

  @Override
  public void write(
      IoLoop loop,
      long offsetBytes,
      ByteBuf from,
      int index,
      int lengthBytes,
      boolean fua,
      Completion done) {
    transfer(loop, Step.WRITE, offsetBytes, from, index, lengthBytes, fua, done);
  }

  @Override
  public void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done) {
    Step first = discard ? Step.PUNCH_HOLE : Step.ZERO_RANGE;
    start(loop, first, offsetBytes, lengthBytes, 0, fua, done);
  }

  @Override
  public void flush(IoLoop loop, Completion done) {
    start(loop, Step.FLUSH, 0, 0, 0, false, done);
  }

  @Override
  public long nextDataOffsetBytes(long offsetBytes) throws IOException {
    long found = descriptor.use(_ -> file.extent().nextDataOffsetBytes(offsetBytes));
    return found == Long.MAX_VALUE ? found : Math.max(offsetBytes, found - found % blockBytes());
  }

  @Override
  public Marks marks() {
    return marks;
  }

  @Override
  public void close() {
    descriptor.close();
    for (Lane lane : lanes) {
      lane.loop().executeUnlessStopped(lane::close);
    }
  }

  @Override
  public String toString() {
    return address();
  }

  private void transfer(
      IoLoop loop,
      Step step,
      long offsetBytes,
      ByteBuf buffer,
      int index,
      int lengthBytes,
      boolean fua,
      Completion done) {
    // The kernel gets a bare address, so nothing else guards the memory around the buffer.
    if (!buffer.isDirect()
        || buffer.nioBufferCount() != 1
        || buffer.refCnt() == 0
        || (index | lengthBytes) < 0
        || lengthBytes > buffer.capacity() - index) {
      refuse(loop, done, descriptor.failure("a request does not fit its buffer " + buffer));
      return;
    }
    long address =
        buffer.hasMemoryAddress()
            ? buffer.memoryAddress() + index
            : MemorySegment.ofBuffer(buffer.nioBuffer(index, lengthBytes)).address();
    start(loop, step, offsetBytes, lengthBytes, address, fua, done);
  }

  private void start(
      IoLoop loop,
      Step step,
      long offsetBytes,
      long lengthBytes,
      long address,
      boolean fua,
      Completion done) {
    long bits = offsetBytes | lengthBytes | (offsetBytes + lengthBytes);
    if (bits < 0 || (bits & (blockBytes() - 1)) != 0) {
      String range = lengthBytes + " bytes at offset " + offsetBytes;
      refuse(loop, done, descriptor.failure(range + " are not whole blocks of " + blockBytes()));
    } else if (!descriptor.enter()) {
      refuse(loop, done, descriptor.closedFailure());
    } else if (lengthBytes == 0 && step != Step.FLUSH) {
      descriptor.leave();
      loop.executeUnlessStopped(() -> done.complete(null));
    } else {
      lanes
          .get(loop.index())
          .newRequest()
          .start(step, offsetBytes, lengthBytes, address, fua, done);
    }
  }

  private static void refuse(IoLoop loop, Completion done, IOException failure) {
    loop.executeUnlessStopped(() -> done.complete(failure));
  }
}
