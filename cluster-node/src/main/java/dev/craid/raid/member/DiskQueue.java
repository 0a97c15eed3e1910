package dev.craid.raid.member;

import dev.craid.disk.Completion;
import dev.craid.disk.IoLoop;
import dev.craid.disk.NoSpaceException;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.WriteInDoubtException;
import dev.craid.support.task.Chain;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One loop's requests on one member, and their timing. Slow is not dead: the time limit counts from
 * the member's last answer on any loop. Time is counted in ticks, so that a JVM that was frozen
 * does not blame its disks. Used on its loop, unless a method says otherwise.
 */
final class DiskQueue {
  static final Duration TICK = Duration.ofMillis(50);

  private static final Logger LOG = LoggerFactory.getLogger(DiskQueue.class);

  /** A request that the disk passes over for this many time limits is lost, whatever else ends. */
  private static final int PASSED_OVER_LIMITS = 4;

  private static final int RESEND_TICKS = 4;

  /** What a request is for. */
  enum Purpose {
    /** It changes nothing, however late it is. */
    HARMLESS,
    WRITE,
    /** It asks whether the disk answers at all. That is no progress for the other requests. */
    PROBE
  }

  final IoLoop loop;

  private final MemberDisk disk;
  private final Chain<DiskRequest> issued = new Chain<>();
  private final Chain<DiskRequest> waiting = new Chain<>();
  private final AtomicLong answers = new AtomicLong();
  private long ticks;
  private boolean ticking;
  private long seenAnswers;
  private long answerTick;
  private @Nullable DiskRequest oldest;
  private long oldestTick;
  private volatile long stalledTicks;
  private volatile int lostRequests;

  DiskQueue(MemberDisk disk, IoLoop loop) {
    this.disk = disk;
    this.loop = loop;
  }

  /** Any thread. */
  long answers() {
    return answers.get();
  }

  /** Whether the path is lost, or requests have waited this long with no progress. Any thread. */
  boolean isSilentFor(Duration time) {
    return lostRequests > 0 || isStalledFor(time);
  }

  private boolean isStalledFor(Duration time) {
    return stalledTicks > time.toMillis() / TICK.toMillis();
  }

  /** Ends the requests now, though the disk may still carry out those that it has. */
  void giveUp(Predicate<DiskRequest> which, Function<Boolean, MemberFailure> failure) {
    for (Chain<DiskRequest> chain : List.of(issued, waiting)) {
      for (DiskRequest request : listOf(chain)) {
        if (which.test(request)) {
          chain.remove(request);
          request.giveUp(chain.equals(issued), failure);
        }
      }
    }
    if (issued.first() == null) {
      stalledTicks = 0;
    }
  }

  private void keepTicking() {
    if (!ticking) {
      ticking = true;
      var _ = disk.clock.schedule(loop.eventLoop(), TICK, this::tick);
    }
  }

  private void tick() {
    ticking = false;
    ticks++;
    long allAnswers = disk.answers();
    if (allAnswers != seenAnswers) {
      seenAnswers = allAnswers;
      answerTick = ticks;
    }
    DiskRequest first = issued.first();
    if (first == null || !first.equals(oldest)) {
      oldest = first;
      oldestTick = ticks;
    }
    stalledTicks =
        Math.max(
            ticks - Math.max(answerTick, oldestTick), (ticks - oldestTick) / PASSED_OVER_LIMITS);

    for (DiskRequest request : listOf(waiting)) {
      if (request.dueTick <= ticks && !request.isInDoubt()) {
        waiting.remove(request);
        request.resume();
      }
    }
    if (isSilentFor(disk.timeout)) {
      disk.fellSilent(this);
    }
    if (issued.first() != null || waiting.first() != null) {
      keepTicking();
    }
  }

  private static List<DiskRequest> listOf(Chain<DiskRequest> chain) {
    var requests = new ArrayList<DiskRequest>();
    for (DiskRequest request = chain.first(); request != null; request = request.next()) {
      requests.add(request);
    }
    return requests;
  }

  /** It is issued, or it waits: for the permit, for the path, for space, or for a doubt to end. */
  abstract class DiskRequest extends Chain.Link<DiskRequest> implements Completion {
    final Purpose purpose;

    private final @Nullable ByteBuf buffer;
    private final Completion done;
    private long startNanos;

    /** When it is to be sent; zero while it is issued. */
    private long dueTick;

    private boolean lost;
    private boolean givenUp;
    private boolean warned;

    /** Set while an earlier attempt can still land. */
    private @Nullable CompletionStage<?> doubt;

    DiskRequest(Purpose purpose, @Nullable ByteBuf buffer, Completion done) {
      this.purpose = purpose;
      this.buffer = buffer;
      this.done = done;
    }

    abstract void issue();

    /** Whether it has had its chance, and no part of it can still land. */
    final boolean mayFail() {
      return dueTick > 0
          ? lost && purpose != Purpose.PROBE && !isInDoubt()
          : purpose == Purpose.HARMLESS && isStalledFor(disk.timeout);
    }

    final void start() {
      MemberFailure refusal = disk.refusal();
      if (refusal != null) {
        loop.execute(() -> end(refusal));
      } else if (disk.permit.isValid()) {
        keepTicking();
        dueTick = 0;
        startNanos = disk.clock.nanos();
        issued.add(this);
        issue();
      } else {
        await(1);
      }
    }

    @Override
    public final void complete(@Nullable IOException failure) {
      disk.meters.requests().record(disk.clock.nanos() - startNanos, TimeUnit.NANOSECONDS);
      if (givenUp) {
        if (buffer != null) {
          buffer.release();
        }
        countOutUntil(failure instanceof WriteInDoubtException inDoubt ? inDoubt.settled() : null);
        return;
      }
      issued.remove(this);
      disk.noteAnswer(failure);
      if (failure instanceof UnreachableException unreachable) {
        pathLost(unreachable);
        return;
      }
      if (purpose != Purpose.PROBE) {
        answers.lazySet(answers.getPlain() + 1);
      }
      if (failure instanceof NoSpaceException
          && done instanceof Sender sender
          && sender.waitsForSpace()) {
        if (!warned) {
          warned = true;
          LOG.warn("a write waits for space: {}", failure.getMessage());
        }
        setLost(false);
        await(RESEND_TICKS);
      } else {
        end(failure == null ? null : disk.failureOf(failure));
      }
    }

    private void pathLost(UnreachableException failure) {
      if (failure instanceof WriteInDoubtException inDoubt) {
        doubt = inDoubt.settled();
        var _ = inDoubt.settled().thenRunAsync(() -> doubt = null, loop::executeUnlessStopped);
      }
      if (disk.isWatched()) {
        setLost(true);
        await(RESEND_TICKS);
      } else {
        giveUp(
            false,
            stillOut ->
                new MemberFailure(
                    disk,
                    MemberFailure.Reason.HUNG,
                    stillOut,
                    String.valueOf(failure.getMessage()),
                    failure));
      }
    }

    private boolean isInDoubt() {
      return doubt != null;
    }

    private void await(int delayTicks) {
      dueTick = ticks + delayTicks;
      waiting.add(this);
      keepTicking();
    }

    private void resume() {
      if (done instanceof Sender sender && !sender.isWanted()) {
        end(
            new MemberFailure(
                disk, MemberFailure.Reason.CANCELLED, false, "its client has gone", null));
      } else {
        start();
      }
    }

    private void giveUp(boolean atTheDisk, Function<Boolean, MemberFailure> failure) {
      boolean stillOut = atTheDisk || isInDoubt();
      if (stillOut) {
        disk.countOut(purpose, 1);
      }
      if (atTheDisk) {
        givenUp = true;
        if (buffer != null) {
          buffer.retain();
        }
      } else if (stillOut) {
        countOutUntil(doubt);
      }
      end(failure.apply(stillOut));
    }

    private void countOutUntil(@Nullable CompletionStage<?> settled) {
      if (settled == null) {
        disk.countOut(purpose, -1);
      } else {
        var _ = settled.thenRun(() -> disk.countOut(purpose, -1));
      }
    }

    private void end(@Nullable MemberFailure failure) {
      setLost(false);
      done.complete(failure);
    }

    @SuppressWarnings("NonAtomicVolatileUpdate") // Only its loop writes it.
    private void setLost(boolean now) {
      if (lost != now) {
        lost = now;
        lostRequests += now ? 1 : -1;
      }
    }
  }
}
