package dev.craid.raid.parity.journal;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.raid.path.PathHost;
import dev.craid.raid.path.PathState;
import dev.craid.support.task.Job;
import dev.craid.support.task.Lifetime;
import dev.craid.support.task.Waits;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Follows which member is the journal, and reclaims its space. */
public final class JournalKeeper {
  private static final Duration IDLE_CHECKPOINT = Duration.ofSeconds(5);

  private final BlockingIo io;
  private final Supplier<PathState> state;
  private final PathHost host;
  private final Job writeOut;
  private final Job flush;
  private final Worker worker;
  private final ReentrantLock checkpointing = new ReentrantLock();
  private final AtomicBoolean wanted = new AtomicBoolean();
  private volatile @Nullable Journal journal;
  private final Clock clock;
  private long checkpointNanos;

  /** {@code writeOut} puts what is cached on the members, and {@code flush} flushes those. */
  public JournalKeeper(BlockingIo io, Supplier<PathState> state, Job writeOut, Job flush) {
    this.io = io;
    this.state = state;
    host = state.get().host;
    Lifetime lifetime = host.lifetime();
    this.writeOut = writeOut;
    this.flush = flush;
    clock = lifetime.clock();
    checkpointNanos = clock.nanos();
    worker = lifetime.worker("the journal of " + state.get().roster.name(), this::tend);

    lifetime.onEnd(
        _ -> {
          worker.stop();
          closeUnless(_ -> false);
        });
  }

  public void start() {
    worker.start();
  }

  /** The journal that writes must go through now, if any. */
  public @Nullable Journal current() throws IOException {
    Journal known = journal;
    return isOf(known, state.get().roster) ? known : reopen();
  }

  public static boolean isOf(@Nullable Journal journal, Roster roster) {
    return roster
        .journal()
        .map(Member::disk)
        .equals(Optional.ofNullable(journal).map(Journal::disk));
  }

  /** Never blocks. */
  public void wantCheckpoint() {
    if (!wanted.getAndSet(true)) {
      worker.wake();
    }
  }

  /** Empties the journal of all that was in it. */
  public void checkpoint() throws IOException {
    checkpointing.lock();
    try {
      writeOut.run();
      Journal now = journal;
      if (now == null || now.isEmpty() || !isOf(now, state.get().roster)) {
        return;
      }
      long page = now.nextTailPage();
      flush.run();
      host.storeJournalTail(now.disk(), now.positionBytes(page));
      if (isOf(now, state.get().roster)) {
        now.tailMoved(page);
      }
    } catch (MemberFailure failure) {
      if (Waits.get(host.faults().report(failure)) != Faults.Outcome.DROPPED) {
        throw failure;
      }
    } finally {
      checkpointing.unlock();
    }
  }

  private synchronized @Nullable Journal reopen() throws IOException {
    Roster roster = state.get().roster;
    if (!isOf(journal, roster)) {
      closeUnless(_ -> false);
      Optional<Member> member = roster.journal();
      journal = member.isEmpty() ? null : Journal.open(io, member.get(), this::wantCheckpoint);
    }
    return journal;
  }

  /** Never blocks. */
  public void follow(PathState before, PathState after) {
    closeUnless(open -> isOf(open, after.roster));
    if (before.caching.writesBack() != after.caching.writesBack()) {
      wantCheckpoint();
    }
  }

  private void closeUnless(Predicate<Journal> kept) {
    Journal open = journal;
    if (open != null && !kept.test(open)) {
      open.close();
    }
  }

  private void tend() throws IOException {
    if (wanted.getAndSet(false) || clock.hasPassed(IDLE_CHECKPOINT, checkpointNanos)) {
      checkpoint();
      checkpointNanos = clock.nanos();
    }
    worker.pause(IDLE_CHECKPOINT);
  }
}
