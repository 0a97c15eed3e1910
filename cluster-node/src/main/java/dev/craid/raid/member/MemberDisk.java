package dev.craid.raid.member;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.IoLoop;
import dev.craid.disk.Marks;
import dev.craid.support.task.Bounded;
import dev.craid.support.task.Chain;
import dev.craid.support.task.Step;
import dev.craid.support.time.Clock;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * A member's disk, for one incarnation of this node. Every failure is a {@link MemberFailure}.
 *
 * <ul>
 *   <li>No request starts without the lease.
 *   <li>A request that overruns the time limit fails, though the disk may still carry it out. Until
 *       it really ends, all others fail at once, so that none is overwritten from the past.
 * </ul>
 */
public final class MemberDisk implements BlockDevice {
  private static final Duration TICK = Duration.ofMillis(50);

  private final BlockDevice device;
  private final IoPermit permit;
  private final Clock clock;

  private final Duration timeout;
  private final MemberMeters meters;
  private final List<LoopQueue> lanes;
  private final AtomicInteger abandoned = new AtomicInteger();
  private final AtomicBoolean closed = new AtomicBoolean();
  private final CountDownLatch lanesClosed;
  private final AtomicReference<@Nullable MemberFailure> flushFailure = new AtomicReference<>();

  private volatile String problem = "";

  public MemberDisk(
      BlockDevice device,
      List<IoLoop> loops,
      IoPermit permit,
      Clock clock,
      Duration timeout,
      MemberMeters meters) {
    this.clock = clock;
    this.device = device;
    this.permit = permit;
    this.timeout = timeout;
    this.meters = meters;
    lanes = loops.stream().map(loop -> new LoopQueue(loop)).toList();
    lanesClosed = new CountDownLatch(lanes.size());
  }

  @Override
  public String address() {
    return device.address();
  }

  @Override
  public int blockBytes() {
    return device.blockBytes();
  }

  @Override
  public long sizeBytes() throws MemberFailure {
    return ask(device::sizeBytes);
  }

  @Override
  public long nextDataOffsetBytes(long offsetBytes) throws MemberFailure {
    return ask(() -> device.nextDataOffsetBytes(offsetBytes));
  }

  /** Its calls can hang: make them through {@link #ask}. */
  @Override
  public Marks marks() {
    return device.marks();
  }

  /** Makes a blocking call about this disk under its time limit. */
  public <T> T ask(Step<T> question) throws MemberFailure {
    try {
      return Bounded.call(clock, address(), timeout, question);
    } catch (IOException e) {
      throw closed.get() ? detached(false) : MemberFailure.of(this, e);
    }
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    meters.readBytes().increment(lengthBytes);
    new DiskRequest(loop, to, done) {
      @Override
      void issue() {
        device.read(loop, offsetBytes, to, index, lengthBytes, this);
      }
    }.start();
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
    meters.writtenBytes().increment(lengthBytes);
    new DiskRequest(loop, from, done) {
      @Override
      void issue() {
        device.write(loop, offsetBytes, from, index, lengthBytes, fua, this);
      }
    }.start();
  }

  @Override
  public void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done) {
    new DiskRequest(loop, null, done) {
      @Override
      void issue() {
        device.writeZeroes(loop, offsetBytes, lengthBytes, discard, fua, this);
      }
    }.start();
  }

  @Override
  public void flush(IoLoop loop, Completion done) {
    Completion noted =
        result -> {
          if (result instanceof MemberFailure failure
              && failure.kind() == MemberFailure.Reason.ERROR) {
            flushFailure.set(failure);
          }
          done.complete(result);
        };
    new DiskRequest(loop, null, noted) {
      @Override
      void issue() {
        device.flush(loop, this);
      }
    }.start();
  }

  /**
   * The last failed flush since this was asked. A disk reports lost writes once, to whoever
   * flushes.
   */
  public @Nullable MemberFailure takeFlushFailure() {
    return flushFailure.getAndSet(null);
  }

  /** The same, but it stays for all who ask. */
  public @Nullable MemberFailure lastFlushFailure() {
    return flushFailure.get();
  }

  /** Why its latest request failed; empty if that succeeded. */
  public String problem() {
    return problem;
  }

  /** Also fails the requests in flight, so that nobody waits for a disk that is no longer used. */
  @Override
  public void close() {
    if (!closed.compareAndSet(false, true)) {
      return;
    }
    for (LoopQueue lane : lanes) {
      lane.loop.execute(lane::close);
    }
    try {
      Bounded.run(
          clock,
          address(),
          Duration.ofSeconds(1),
          () -> {
            Uninterruptibles.awaitUninterruptibly(lanesClosed);
            device.close();
          });
    } catch (IOException _) {
      // The close goes on by itself. Until it ends, the marks stay, which is safe.
    }
  }

  /** Closes all at once, so that one that hangs does not keep the others in use. */
  public static void closeAll(Collection<MemberDisk> disks) {
    try (ExecutorService threads = Executors.newVirtualThreadPerTaskExecutor()) {
      disks.forEach(disk -> threads.execute(disk::close));
    }
  }

  /** Whether the disk is closed and no request of this node can reach it any more. */
  public boolean isQuiet() {
    return lanesClosed.getCount() == 0 && abandoned.get() == 0;
  }

  @Override
  public String toString() {
    return address();
  }

  private MemberFailure detached(boolean stillOut) {
    return new MemberFailure(
        this, MemberFailure.Reason.DETACHED, stillOut, "no longer in use", null);
  }

  private MemberFailure hung(boolean stillOut) {
    String text = "no answer within %d ms".formatted(timeout.toMillis());
    return new MemberFailure(this, MemberFailure.Reason.HUNG, stillOut, text, null);
  }

  private @Nullable MemberFailure refusal() {
    if (permit.isLost()) {
      return new MemberFailure(
          this, MemberFailure.Reason.SESSION_OVER, false, "the ZooKeeper session is gone", null);
    }
    return closed.get() ? detached(false) : abandoned.get() > 0 ? hung(false) : null;
  }

  /** One loop's requests. */
  private final class LoopQueue {
    final IoLoop loop;
    final Chain<DiskRequest> issued = new Chain<>();
    final ArrayDeque<DiskRequest> awaitingLease = new ArrayDeque<>();

    // Time is counted in ticks, so that a JVM that was frozen does not blame its disks.
    long ticks;
    boolean ticking;

    LoopQueue(IoLoop loop) {
      this.loop = loop;
    }

    void keepTicking() {
      if (!ticking) {
        ticking = true;
        var _ = clock.schedule(loop.eventLoop(), TICK, this::tick);
      }
    }

    void tick() {
      ticking = false;
      ticks++;
      long overdueTick = ticks - timeout.toMillis() / TICK.toMillis();
      for (DiskRequest op = issued.first();
          op != null && op.startTick < overdueTick;
          op = issued.first()) {
        op.abandon(hung(true));
      }
      restartWaiting();
      if (issued.first() != null) {
        keepTicking();
      }
    }

    void close() {
      for (DiskRequest op = issued.first(); op != null; op = issued.first()) {
        op.abandon(detached(true));
      }
      restartWaiting();
      lanesClosed.countDown();
    }

    void restartWaiting() {
      for (int left = awaitingLease.size(); left > 0; left--) {
        awaitingLease.remove().start();
      }
    }
  }

  private abstract class DiskRequest extends Chain.Link<DiskRequest> implements Completion {
    private final LoopQueue lane;
    private final @Nullable ByteBuf buffer;
    private final Completion done;
    private long startTick;
    private long startNanos;
    private boolean givenUp;

    DiskRequest(IoLoop loop, @Nullable ByteBuf buffer, Completion done) {
      lane = lanes.get(loop.index());
      this.buffer = buffer;
      this.done = done;
    }

    abstract void issue();

    final void start() {
      MemberFailure refusal = refusal();
      if (refusal != null) {
        lane.loop.execute(() -> done.complete(refusal));
        return;
      }
      lane.keepTicking();
      if (permit.isValid()) {
        startTick = lane.ticks;
        startNanos = clock.nanos();
        lane.issued.add(this);
        issue();
      } else {
        lane.awaitingLease.add(this);
      }
    }

    final void abandon(MemberFailure failure) {
      givenUp = true;
      abandoned.incrementAndGet();
      problem = String.valueOf(failure.getMessage());
      lane.issued.remove(this);
      if (buffer != null) {
        buffer.retain();
      }
      done.complete(failure);
    }

    @Override
    public final void complete(@Nullable IOException failure) {
      meters.requests().record(clock.nanos() - startNanos, TimeUnit.NANOSECONDS);
      if (givenUp) {
        if (buffer != null) {
          buffer.release();
        }
        abandoned.decrementAndGet();
        return;
      }
      lane.issued.remove(this);
      if (failure == null) {
        if (!problem.isEmpty()) {
          problem = "";
        }
        done.complete(null);
      } else {
        problem = String.valueOf(failure.getMessage());
        done.complete(closed.get() ? detached(false) : MemberFailure.of(MemberDisk.this, failure));
      }
    }
  }
}
