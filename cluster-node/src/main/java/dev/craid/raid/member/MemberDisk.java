package dev.craid.raid.member;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.IoLoop;
import dev.craid.disk.Marks;
import dev.craid.disk.UnreachableException;
import dev.craid.raid.member.DiskQueue.Purpose;
import dev.craid.support.task.Bounded;
import dev.craid.support.task.Step;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * A member's disk, for one incarnation of this node. Every failure is a {@link MemberFailure}.
 *
 * <ul>
 *   <li>No request starts without the lease.
 *   <li>A request on a silent disk waits, and is sent again after a lost path, until the {@link
 *       MemberWatch} gives it up. On a disk that is in no roster, the time limit alone does that.
 *   <li>The disk may still carry out a request that was given up. Until that really ends, all
 *       others fail at once, so that none is overwritten from the past.
 * </ul>
 */
public final class MemberDisk implements BlockDevice {
  private static final int PROBE_BYTES = 4096;

  final IoPermit permit;
  final Clock clock;
  final Duration timeout;
  final MemberMeters meters;

  private final BlockDevice device;
  private final List<DiskQueue> queues;
  private final AtomicInteger requestsOut = new AtomicInteger();
  private final AtomicInteger writesOut = new AtomicInteger();
  private final AtomicBoolean condemned = new AtomicBoolean();
  private final AtomicBoolean closed = new AtomicBoolean();
  private final AtomicReference<@Nullable MemberFailure> flushFailure = new AtomicReference<>();
  private volatile boolean queuesClosed;
  private volatile @Nullable MemberWatch watch;
  private volatile @Nullable UnreachableException lostPath;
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
    queues = loops.stream().map(loop -> new DiskQueue(this, loop)).toList();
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
    try {
      return ask(device::sizeBytes);
    } catch (MemberFailure failure) {
      // An update fails a member that cannot say, so its silence is left to the watch too.
      if (failure.kind() == MemberFailure.Reason.HUNG && isWatched() && probe().join()) {
        return ask(device::sizeBytes);
      }
      throw failure;
    }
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
    return ask(Duration.ZERO, question);
  }

  /** For a call that waits by design, for up to {@code pause}, which is not the disk's fault. */
  public <T> T ask(Duration pause, Step<T> question) throws MemberFailure {
    try {
      return Bounded.call(clock, address(), timeout.plus(pause), question);
    } catch (IOException e) {
      throw failureOf(e);
    }
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    meters.readBytes().increment(lengthBytes);
    queues.get(loop.index()).new DiskRequest(Purpose.HARMLESS, to, done) {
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
    queues.get(loop.index()).new DiskRequest(Purpose.WRITE, from, done) {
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
    queues.get(loop.index()).new DiskRequest(Purpose.WRITE, null, done) {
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
              && (failure.kind() == MemberFailure.Reason.ERROR
                  || failure.kind() == MemberFailure.Reason.FULL)) {
            flushFailure.set(failure);
          }
          done.complete(result);
        };
    queues.get(loop.index()).new DiskRequest(Purpose.HARMLESS, null, noted) {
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
    CompletableFuture<?> givenUp = giveUpAll(this::detached);
    try {
      Bounded.run(
          clock,
          address(),
          Duration.ofSeconds(1),
          () -> {
            Waits.get(givenUp);
            queuesClosed = true;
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
    return queuesClosed && requestsOut.get() == 0;
  }

  /** Whether a write that was given up can still land. */
  public boolean hasWritesOut() {
    return writesOut.get() > 0;
  }

  @Override
  public String toString() {
    return address();
  }

  /** Fails every request until the cluster has decided on the member. */
  void condemn(Faults faults) {
    if (condemned.compareAndSet(false, true)) {
      // Only once all are given up is it known whether one of them can still land.
      var _ =
          giveUpAll(this::hung)
              .thenCompose(_ -> faults.report(hung(false)))
              .thenRun(() -> condemned.set(false));
    }
  }

  void watchedBy(MemberWatch members) {
    watch = members;
  }

  boolean isWatched() {
    return watch != null && !closed.get();
  }

  boolean isSilent() {
    return isSilentFor(timeout);
  }

  boolean isSilentFor(Duration time) {
    return refusal() != null || queues.stream().anyMatch(queue -> queue.isSilentFor(time));
  }

  /** Completes with whether the disk can be read. */
  CompletableFuture<Boolean> probe() {
    var answered = new CompletableFuture<Boolean>();
    DiskQueue queue = queues.getLast();
    IoLoop loop = queue.loop;
    ByteBuf to = loop.allocate(PROBE_BYTES);
    Completion done =
        failure -> {
          to.release();
          answered.complete(failure == null);
        };
    loop.executeUnlessStopped(
        () ->
            queue.new DiskRequest(Purpose.PROBE, to, done) {
              @Override
              void issue() {
                device.read(loop, 0, to, 0, PROBE_BYTES, this);
              }
            }.start());
    return answered;
  }

  /** On the queue's loop. */
  void fellSilent(DiskQueue queue) {
    if (problem.isEmpty()) {
      problem = String.valueOf(hung(false).getMessage());
    }
    MemberWatch members = watch;
    if (members == null) {
      queue.giveUp(_ -> true, this::hung);
      return;
    }
    members.wake();
    if (members.isOutOfPatience()) {
      queue.giveUp(DiskQueue.DiskRequest::mayFail, this::hung);
    }
  }

  long answers() {
    return queues.stream().mapToLong(DiskQueue::answers).sum();
  }

  void noteAnswer(@Nullable IOException failure) {
    if (failure != null) {
      problem = String.valueOf(failure.getMessage());
      lostPath = failure instanceof UnreachableException lost ? lost : null;
    } else if (!problem.isEmpty()) {
      problem = "";
      lostPath = null;
    }
  }

  /** Counts the requests that were given up, and that the disk may still carry out. */
  void countOut(Purpose purpose, int change) {
    if (purpose == Purpose.WRITE) {
      writesOut.addAndGet(change);
    }
    requestsOut.addAndGet(change);
  }

  MemberFailure failureOf(IOException failure) {
    return closed.get() ? detached(false) : MemberFailure.of(this, failure);
  }

  @Nullable MemberFailure refusal() {
    if (permit.isLost()) {
      return new MemberFailure(
          this, MemberFailure.Reason.SESSION_OVER, false, "the ZooKeeper session is gone", null);
    }
    return closed.get()
        ? detached(false)
        : requestsOut.get() > 0 || condemned.get() ? hung(false) : null;
  }

  private CompletableFuture<?> giveUpAll(Function<Boolean, MemberFailure> failure) {
    return CompletableFuture.allOf(
        queues.stream()
            .map(
                queue ->
                    CompletableFuture.runAsync(
                        () -> queue.giveUp(_ -> true, failure), queue.loop::execute))
            .toArray(CompletableFuture<?>[]::new));
  }

  private MemberFailure detached(boolean stillOut) {
    return new MemberFailure(
        this, MemberFailure.Reason.DETACHED, stillOut, "no longer in use", null);
  }

  private MemberFailure hung(boolean stillOut) {
    UnreachableException cause = lostPath;
    if (cause == null) {
      cause = new UnreachableException("no answer within %d ms".formatted(timeout.toMillis()));
    }
    return new MemberFailure(
        this, MemberFailure.Reason.HUNG, stillOut, String.valueOf(cause.getMessage()), cause);
  }
}
