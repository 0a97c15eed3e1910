package dev.craid.raid.parity.journal;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Job;
import dev.craid.support.task.Waits;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Follows which member is the journal, and reclaims its space. */
public final class JournalKeeper {
  private static final Duration IDLE_CHECKPOINT = Duration.ofSeconds(5);

  private final BlockingIo io;
  private final ArrayMetadata metadata;
  private final Job writeOut;
  private final Job flush;
  private final Worker worker;
  private final ReentrantLock checkpointing = new ReentrantLock();
  private final AtomicBoolean wanted = new AtomicBoolean();
  private volatile @Nullable Journal journal;
  private final Clock clock;
  private long checkpointNanos;

  /** {@code writeOut} puts what is cached on the members, and {@code flush} flushes those. */
  public JournalKeeper(
      BlockingIo io, ArrayMetadata metadata, Incarnation incarnation, Job writeOut, Job flush) {
    this.io = io;
    this.metadata = metadata;
    this.writeOut = writeOut;
    this.flush = flush;
    clock = incarnation.clock();
    checkpointNanos = clock.nanos();
    worker = incarnation.worker("the journal of " + metadata.roster().name(), this::tend);
    metadata.live().watch(this::follow);
    incarnation.onEnd(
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
    return isOf(known, metadata.roster()) ? known : reopen();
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
      if (now == null || now.isEmpty() || !isOf(now, metadata.roster())) {
        return;
      }
      long page = now.nextTailPage();
      flush.run();
      metadata.update(
          roster ->
              roster
                  .on(now.disk())
                  .map(member -> roster.with(member.withRecoveryOffset(now.positionBytes(page))))
                  .orElse(roster));
      if (isOf(now, metadata.roster())) {
        now.tailMoved(page);
      }
    } catch (MemberFailure failure) {
      if (Waits.get(metadata.faults().report(failure)) != Faults.Outcome.DROPPED) {
        throw failure;
      }
    } finally {
      checkpointing.unlock();
    }
  }

  private synchronized @Nullable Journal reopen() throws IOException {
    Roster roster = metadata.roster();
    if (!isOf(journal, roster)) {
      closeUnless(_ -> false);
      Optional<Member> member = roster.journal();
      journal = member.isEmpty() ? null : Journal.open(io, member.get(), this::wantCheckpoint);
    }
    return journal;
  }

  private void follow(ArrayView before, ArrayView after) {
    closeUnless(open -> isOf(open, after.roster()));
    if (before.writesBack() != after.writesBack()) {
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
