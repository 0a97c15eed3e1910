package dev.craid.array.forward;

import dev.craid.disk.IoLoop;
import dev.craid.raid.path.WriteOrder;
import dev.craid.raid.path.ZeroingPacer;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Request.Failure;
import dev.craid.support.volume.Request.Kind;
import dev.craid.support.volume.Volume;
import io.netty.buffer.ByteBuf;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * An array with one owner, as this node's clients see it. It outlasts owners: a request that the
 * last one left unanswered goes to the next, which serves only once the last is fenced.
 */
public final class OwnerRouter implements Volume {
  private static final Duration RETRY = Duration.ofMillis(20);

  /** Forwarded writes travel on several connections, so overlapping ones are ordered here. */
  private final WriteOrder order = WriteOrder.ofAnyLength();

  /**
   * A whole discard would keep later writes waiting here, and could not be cancelled over there.
   */
  private final ZeroingPacer pacer = new ZeroingPacer(this, this::start);

  private final Clock clock;
  private final int blockBytes;
  private final boolean discards;
  private volatile Volume last;
  private volatile @Nullable Volume route;
  private volatile boolean closed;

  public OwnerRouter(Volume first, Clock clock) {
    this.clock = clock;
    last = first;
    blockBytes = first.blockBytes();
    discards = first.discards();
  }

  /** With null, requests wait. */
  public void routeTo(@Nullable Volume next) {
    if (next != null) {
      last = next;
    }
    route = next;
  }

  /** Fails the requests that wait, and all later ones. */
  public void close() {
    closed = true;
  }

  @Override
  public long sizeBytes() {
    return last.sizeBytes();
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
    return last.stripeBytes();
  }

  @Override
  public void submit(IoLoop loop, Request request) {
    pacer.submit(loop, request);
  }

  private void start(IoLoop loop, Request request) {
    var passage = new Passage(loop, request);
    if (!passage.writes() || order.enter(passage)) {
      passage.run();
    }
  }

  private final class Passage extends WriteOrder.Turn implements Request, Runnable {
    private final IoLoop loop;
    private final Request request;

    Passage(IoLoop loop, Request request) {
      super(request.offsetBytes(), request.lengthBytes());
      this.loop = loop;
      this.request = request;
    }

    boolean writes() {
      return kind() != Kind.READ && kind() != Kind.FLUSH;
    }

    @Override
    protected void begin() {
      loop.executeUnlessStopped(this);
    }

    @Override
    public void run() {
      Volume now = route;
      if (now == null || isCancelled()) {
        fail(Failure.SHUT_DOWN);
      } else {
        now.submit(loop, this);
      }
    }

    @Override
    public Kind kind() {
      return request.kind();
    }

    @Override
    public long offsetBytes() {
      return request.offsetBytes();
    }

    @Override
    public long lengthBytes() {
      return request.lengthBytes();
    }

    @Override
    public boolean fua() {
      return request.fua();
    }

    @Override
    public ByteBuf payload() {
      return request.payload();
    }

    @Override
    public boolean isCancelled() {
      return closed || request.isCancelled();
    }

    @Override
    public void succeed() {
      leave();
      request.succeed();
    }

    @Override
    public void succeed(ByteBuf data) {
      request.succeed(data);
    }

    @Override
    public void fail(Failure failure) {
      if (failure == Failure.SHUT_DOWN && !isCancelled()) {
        var _ = clock.schedule(loop.eventLoop(), RETRY, this);
      } else {
        leave();
        request.fail(failure);
      }
    }

    private void leave() {
      if (writes()) {
        order.leave(this);
      }
    }
  }
}
