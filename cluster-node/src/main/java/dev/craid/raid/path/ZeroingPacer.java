package dev.craid.raid.path;

import dev.craid.disk.IoLoop;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Volume;
import io.netty.buffer.ByteBuf;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/**
 * Lets a volume's discards and zeroings out in pieces. A disk may have to write their zeros, so
 * only {@link #MAX_OUT_BYTES} of them are out at a time, and they take turns. Other requests then
 * find short queues, each piece that ends is progress, and a request that is cancelled starts no
 * more.
 */
public final class ZeroingPacer {
  /** Unless one stripe is larger. */
  public static final long MAX_OUT_BYTES = 8 << 20;

  private static final long PIECE_BYTES = WriteOrder.REGION_BYTES;

  /** A shorter one costs no more than a write, so it waits for no turn. */
  private static final long MIN_PACED_BYTES = 128 << 10;

  private final Volume volume;
  private final BiConsumer<IoLoop, Request> start;
  private final Queue<ZeroingPiece> waiting = new ArrayDeque<>();
  private long outBytes;

  /** {@code start} gets the pieces, and every other request as it is. */
  public ZeroingPacer(Volume volume, BiConsumer<IoLoop, Request> start) {
    this.volume = volume;
    this.start = start;
  }

  /** As {@link Volume#submit}. */
  public void submit(IoLoop loop, Request request) {
    if ((request.kind() == Request.Kind.DISCARD || request.kind() == Request.Kind.WRITE_ZEROES)
        && request.lengthBytes() >= MIN_PACED_BYTES
        && request.offsetBytes() + request.lengthBytes() <= volume.sizeBytes()) {
      new Zeroing(loop, request).offerFrom(request.offsetBytes());
    } else {
      start.accept(loop, request);
    }
  }

  /** Returns whether the piece may start now. If not, it is run later. */
  private synchronized boolean enter(ZeroingPiece piece) {
    boolean now = waiting.isEmpty() && tryCount(piece);
    if (!now) {
      waiting.add(piece);
    }
    return now;
  }

  private synchronized void leave(ZeroingPiece piece) {
    outBytes -= piece.lengthBytes();
    while (!waiting.isEmpty() && tryCount(waiting.element())) {
      ZeroingPiece next = waiting.remove();
      next.whole().loop.executeUnlessStopped(next);
    }
  }

  private boolean tryCount(ZeroingPiece piece) {
    boolean fits = outBytes == 0 || outBytes + piece.lengthBytes() <= MAX_OUT_BYTES;
    outBytes += fits ? piece.lengthBytes() : 0;
    return fits;
  }

  /** A client's request. At most one of its pieces waits for a turn. Used on its loop. */
  private final class Zeroing {
    private final IoLoop loop;
    private final Request request;
    private int pieces;
    private Request.@Nullable Failure failure;

    Zeroing(IoLoop loop, Request request) {
      this.loop = loop;
      this.request = request;
    }

    /** Pieces end on whole stripes, whose parity needs no reads and whose space can be freed. */
    void offerFrom(long offsetBytes) {
      long stripeBytes = volume.stripeBytes();
      long stepBytes = Math.max(1, PIECE_BYTES / stripeBytes) * stripeBytes;
      long leftBytes = request.offsetBytes() + request.lengthBytes() - offsetBytes;
      if (leftBytes > 0) {
        pieces++;
        var piece =
            new ZeroingPiece(
                this, offsetBytes, Math.min(leftBytes, stepBytes - offsetBytes % stepBytes));
        if (enter(piece)) {
          piece.run();
        }
      }
    }

    void begin(ZeroingPiece piece) {
      if (failure != null || request.isCancelled()) {
        ended(piece, failure != null ? failure : Request.Failure.SHUT_DOWN);
        return;
      }
      pieces++; // The piece may end before the next one is counted.
      start.accept(loop, piece);
      if (failure == null) {
        offerFrom(piece.offsetBytes() + piece.lengthBytes());
      }
      countDown();
    }

    void ended(ZeroingPiece piece, Request.@Nullable Failure result) {
      failure = Request.Failure.ofParts(failure, result);
      leave(piece);
      countDown();
    }

    private void countDown() {
      if (--pieces > 0) {
        return;
      }
      if (failure == null) {
        request.succeed();
      } else {
        request.fail(failure);
      }
    }
  }

  private record ZeroingPiece(Zeroing whole, long offsetBytes, long lengthBytes)
      implements Request, Runnable {
    @Override
    public void run() {
      whole.begin(this);
    }

    @Override
    public Kind kind() {
      return whole.request.kind();
    }

    @Override
    public boolean fua() {
      return whole.request.fua();
    }

    @Override
    public ByteBuf payload() {
      throw new IllegalStateException("a zeroing has no payload");
    }

    @Override
    public boolean isCancelled() {
      return whole.request.isCancelled();
    }

    @Override
    public void succeed() {
      whole.ended(this, null);
    }

    @Override
    public void succeed(ByteBuf data) {
      throw new IllegalStateException("a zeroing reads no data");
    }

    @Override
    public void fail(Failure failure) {
      whole.ended(this, failure);
    }
  }
}
