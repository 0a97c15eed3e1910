package dev.craid.cluster.metadata;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.UnreachableException;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberWatch;
import dev.craid.support.task.Job;
import dev.craid.support.task.Step;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Decides on members that fail a request. Writes are held until the whole cluster knows.
 *
 * <p>No write returns from the past: a member on which a write that was given up can still land is
 * never kept. If it cannot be dropped, the incarnation ends, and leaves only once quiet or fenced.
 */
final class MemberFaults implements Faults {
  private static final Logger LOG = LoggerFactory.getLogger(MemberFaults.class);
  private static final Duration LOG_PAUSE = Duration.ofSeconds(10);

  private final LiveState live;
  private final Cluster cluster;
  private final Incarnation incarnation;
  private final LostPaths lostPaths;
  private final Job update;
  private final MemberWatch watch;
  private final Map<MemberDisk, CompletableFuture<Outcome>> undecided = new HashMap<>();
  private final AtomicLong nextLogNanos;

  /** The update records the suspects as faulty, as far as they can be spared. */
  MemberFaults(
      LiveState live, Cluster cluster, Incarnation incarnation, LostPaths lostPaths, Job update) {
    this.lostPaths = lostPaths;
    this.live = live;
    this.cluster = cluster;
    this.incarnation = incarnation;
    this.update = update;
    nextLogNanos = new AtomicLong(cluster.clock().nanos());
    watch = new MemberWatch(incarnation, live::roster, this, this::keepsOthersWaiting);
  }

  MemberWatch watch() {
    return watch;
  }

  @Override
  public synchronized CompletableFuture<Outcome> report(MemberFailure failure) {
    MemberDisk disk = failure.disk();
    CompletableFuture<Outcome> decision = undecided.get(disk);
    if (decision != null) {
      return decision;
    }
    Optional<Outcome> plain = withoutUpdate(failure);
    if (plain.isPresent()) {
      return CompletableFuture.completedFuture(plain.get());
    }
    var outcome = new CompletableFuture<Outcome>();
    undecided.put(disk, outcome);
    suspect(failure);
    Thread.ofVirtual()
        .name("member-failure")
        .start(
            () -> {
              decide(failure);
              Outcome result;
              synchronized (this) {
                undecided.remove(disk);
                result = lastWordOn(failure);
              }
              outcome.complete(result);
            });
    return outcome;
  }

  @Override
  public <T> T retrying(Step<T> step) throws IOException {
    while (true) {
      try {
        return step.run();
      } catch (MemberFailure failure) {
        Outcome outcome = await(failure);
        // The step throws one failure, but its window or token must outlast all of its writes.
        for (Member member : live.roster().where(each -> each.disk().hasWritesOut())) {
          await(MemberFailure.of(member.disk(), new UnreachableException("a write is unanswered")));
        }
        if (outcome != Outcome.DROPPED) {
          throw failure;
        }
      }
    }
  }

  /** The token's holder cannot wait for another thread that needs the token. */
  private Outcome await(MemberFailure failure) throws IOException {
    if (!cluster.holdsToken()) {
      return Waits.get(report(failure));
    }
    return withoutUpdate(failure)
        .orElseGet(
            () -> {
              decide(failure);
              return lastWordOn(failure);
            });
  }

  private Optional<Outcome> withoutUpdate(MemberFailure failure) {
    if (failure.kind() == MemberFailure.Reason.SESSION_OVER) {
      incarnation.end(failure);
    }
    Outcome now = outcomeFor(failure.disk());
    if (failure.kind() == MemberFailure.Reason.FULL) {
      warnSeldom(failure.getMessage() + "; it stays, and is written again when it has space");
    }
    boolean cutOff = watch.isOutOfPatience() && !failure.disk().hasWritesOut();
    if (now != Outcome.KEPT || !failure.isDiskFault() || cutOff) {
      return Optional.of(now);
    }
    if (!live.roster().canSpare(Set.of(failure.disk()))) {
      warnSeldom(
          failure.getMessage() + "; it holds a last copy, so it stays and clients get errors");
      return Optional.of(lastWordOn(failure));
    }
    return Optional.empty();
  }

  private void decide(MemberFailure failure) {
    MemberDisk disk = failure.disk();
    try (var _ = cluster.token()) {
      if (live.roster().on(disk).isPresent()) {
        suspect(failure);
        update.run();
        LOG.warn("{}: {}", live.roster().name(), failure.getMessage());
      }
    } catch (IOException | RuntimeException e) {
      if (!incarnation.endsWith(e)) {
        warnSeldom(failure.getMessage() + "; that could not be recorded: " + e.getMessage());
      }
    }
    live.setSuspect(disk, false);
    lostPaths.acquit(disk);
  }

  private Outcome lastWordOn(MemberFailure failure) {
    MemberDisk disk = failure.disk();
    if (outcomeFor(disk) == Outcome.KEPT && disk.hasWritesOut()) {
      incarnation.end(
          new IOException(failure.getMessage() + "; a write can still land on it", failure));
    }
    return outcomeFor(disk);
  }

  /** A window keeps other nodes' writes out, unless those come through this node anyway. */
  private boolean keepsOthersWaiting() {
    ArrayView view = live.view();
    // An owner goes only for a successor that reaches the members.
    return !view.hasOneOwner()
        && cluster.peers().stream().anyMatch(peer -> !peer.lost())
        && (cluster.holdsUpMessages() || !view.syncOf(cluster.slot()).window().isEmpty());
  }

  /** Whichever update comes next fails a suspect, so the cause goes first. */
  private void suspect(MemberFailure failure) {
    lostPaths.blame(failure);
    live.setSuspect(failure.disk(), true);
  }

  private Outcome outcomeFor(MemberDisk disk) {
    if (incarnation.isOver()) {
      return Outcome.SESSION_OVER;
    }
    return live.roster().on(disk).isPresent() ? Outcome.KEPT : Outcome.DROPPED;
  }

  private void warnSeldom(String text) {
    long due = nextLogNanos.get();
    long now = cluster.clock().nanos();
    if (now - due >= 0 && nextLogNanos.compareAndSet(due, now + LOG_PAUSE.toNanos())) {
      LOG.warn("{}: {}", live.roster().name(), text);
    }
  }
}
