package dev.craid.raid.parity;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
import dev.craid.raid.member.Member;
import dev.craid.raid.parity.row.Patches;
import dev.craid.raid.path.DataPath;
import dev.craid.raid.path.PathState;
import dev.craid.raid.path.ZeroingPacer;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import dev.craid.support.volume.Request;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * A parity array as its owner serves it, for one incarnation. Reads run on the loops. Writes run on
 * virtual threads, since each is a series of reads, log records and writes.
 *
 * <p>Ranges of syncs and bitmaps are in member offsets, as in Linux.
 */
public final class ParityPath implements DataPath {
  static final ByteBuf ZEROS =
      Unpooled.unreleasableBuffer(
          Unpooled.wrappedBuffer(
              Arena.global().allocate(Patches.MAX_WIDTH_BYTES, 4096).asByteBuffer()));

  final StripeHeads heads;

  private final int blockBytes;
  private final boolean discards;
  private final ZeroingPacer pacer = new ZeroingPacer(this, this::start);
  private final LongAdder requests = new LongAdder();
  private final AtomicLong lastWriteEndBytes = new AtomicLong(-1);
  private final AtomicLong writingBytes = new AtomicLong();
  private volatile Map<Integer, Member> sources = Map.of();
  private volatile boolean stopped;

  /** The array's logs have been replayed. */
  public ParityPath(BlockingIo io, PathState first, boolean discards) {
    this.discards = discards;
    blockBytes = first.roster.blockBytes();
    heads = new StripeHeads(io, first);
    heads.start();
  }

  @Override
  public long sizeBytes() {
    return heads.layout.arraySizeBytes();
  }

  @Override
  public int blockBytes() {
    return blockBytes;
  }

  @Override
  public boolean discards() {
    return discards;
  }

  @Override
  public long stripeBytes() {
    return heads.layout.stripeBytes();
  }

  @Override
  public void submit(IoLoop loop, Request request) {
    pacer.submit(loop, request);
  }

  private void start(IoLoop loop, Request request) {
    requests.increment();
    if (isStopped()) {
      request.fail(Request.Failure.SHUT_DOWN);
    } else if (request.offsetBytes() + request.lengthBytes() > sizeBytes()) {
      request.fail(Request.Failure.OUT_OF_RANGE);
    } else {
      switch (request.kind()) {
        case READ -> new ParityRead(this, loop, request, false).start();
        case FLUSH -> Thread.ofVirtual().name("flush").start(() -> flush(loop, request));
        case WRITE, WRITE_ZEROES, DISCARD ->
            new ParityWrite(this, loop, request, continuesStream(request)).advance(0, null);
      }
    }
  }

  @Override
  public void publish(@Nullable PathState next) {
    if (next != null) { // Without a state the incarnation is over, and that ends all requests.
      sources =
          next.roster.inSync().stream()
              .filter(member -> !next.suspects.contains(member.disk()))
              .collect(Collectors.toUnmodifiableMap(Member::role, member -> member));
      heads.publish(next);
    }
  }

  @Override
  public void drain(Extent range) throws IOException {
    Waits.get(heads.gate.drain(range));
  }

  @Override
  public void stop() {
    stopped = true;
  }

  @Override
  public void writeOut() throws IOException {
    heads.writeOut();
  }

  @Override
  public void settle() throws IOException {
    heads.settle();
  }

  @Override
  public long requestCount() {
    return requests.sum();
  }

  boolean isStopped() {
    return stopped || heads.lifetime.isOver();
  }

  @Nullable Member sourceOf(int role) {
    return sources.get(role);
  }

  long writingBytes() {
    return writingBytes.get();
  }

  void writeEnded(Request request) {
    writingBytes.addAndGet(-request.lengthBytes());
  }

  /**
   * A client with less than a stripe in flight is waiting for an answer, not about to send more.
   */
  private boolean continuesStream(Request request) {
    boolean follows =
        lastWriteEndBytes.getAndSet(request.offsetBytes() + request.lengthBytes())
            == request.offsetBytes();
    return writingBytes.getAndAdd(request.lengthBytes()) >= heads.layout.stripeBytes() && follows;
  }

  private void flush(IoLoop loop, Request request) {
    try {
      heads.flush();
      loop.executeUnlessStopped(request::succeed);
    } catch (IOException | RuntimeException e) {
      Request.Failure failure = heads.failureOf(e);
      loop.executeUnlessStopped(() -> request.fail(failure));
    }
  }
}
