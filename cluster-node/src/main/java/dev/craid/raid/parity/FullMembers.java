package dev.craid.raid.parity;

import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.parity.journal.Journal;
import dev.craid.raid.parity.journal.JournalKeeper;
import dev.craid.raid.path.PathHost;
import dev.craid.raid.path.PathState;
import dev.craid.support.task.Job;
import dev.craid.support.task.Step;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Lack of space fails no member, and leaves no wrong parity trusted. A row that a full member has
 * torn is given up, and left to a resync, only if no acknowledged data depends on its parity.
 * Otherwise it is written again until there is space.
 */
final class FullMembers {
  private static final Logger LOG = LoggerFactory.getLogger(FullMembers.class);
  private static final Duration RETRY = Duration.ofMillis(200);
  private static final Duration RECLAIM_POLL = Duration.ofMillis(10);

  private final WriteGate gate;
  private final FailedMembers failedMembers;
  private final JournalKeeper journals;
  private final PathHost host;

  FullMembers(WriteGate gate, FailedMembers failedMembers, JournalKeeper journals) {
    this.gate = gate;
    this.failedMembers = failedMembers;
    this.journals = journals;
    host = gate.state().host;
  }

  /** A flush that lacked space has lost writes, which only a replay or a resync can find. */
  static boolean lostNothing(MemberFailure failure) {
    return isFull(failure) && failure.disk().lastFlushFailure() == null;
  }

  static boolean isFull(MemberFailure failure) {
    return failure.kind() == MemberFailure.Reason.FULL;
  }

  /** Inside the gate. Returns either failures for lack of space alone, or none for that. */
  List<MemberFailure> write(Step<List<MemberFailure>> attempt, boolean acknowledged)
      throws IOException {
    List<MemberFailure> failures = attempt.run();
    MemberFailure full = failures.stream().filter(FullMembers::isFull).findFirst().orElse(null);
    if (full == null
        || (!acknowledged && failures.stream().allMatch(FullMembers::isFull) && mayTear())) {
      return failures;
    }
    LOG.warn("{}: a write waits for space: {}", gate.state().roster.name(), full.getMessage());
    var others = new LinkedHashMap<MemberDisk, MemberFailure>();
    while (true) {
      failures.stream()
          .filter(failure -> !isFull(failure))
          .forEach(failure -> others.putIfAbsent(failure.disk(), failure));
      if (failures.stream().noneMatch(FullMembers::isFull)) {
        return List.copyOf(others.values());
      }
      var _ = failedMembers.report(List.copyOf(others.values()));
      pause(RETRY);
      failures = attempt.run();
    }
  }

  /**
   * Inside the gate: puts the row's parity in doubt. The job, for outside, does so durably, which
   * {@code marked} announces, and only then lets the log forget the row. It ends with the failure.
   */
  Job giveUp(
      PathState state,
      Extent span,
      Journal.@Nullable Claim claim,
      MemberFailure full,
      CompletableFuture<Boolean> marked) {
    var _ = state.bitmap.startWrite(span.startBytes(), span.lengthBytes());
    state.bitmap.endWrite(span.startBytes(), span.lengthBytes(), true);
    return () -> {
      try {
        if (claim != null || state.roster.superblock().hasPpl()) {
          insist(host::distrustLog);
        }
        marked.complete(true);
      } catch (IOException | RuntimeException e) {
        host.lifetime().end(e);
        marked.completeExceptionally(e);
        throw e;
      }
      host.needsSync();
      if (claim != null) {
        claim.close();
        // A replay must not carry out a write that its client was told has failed.
        for (insist(journals::checkpoint); !claim.isReclaimed(); insist(journals::checkpoint)) {
          pause(RECLAIM_POLL);
        }
      }
      throw full;
    };
  }

  /** A journal that caches cannot be emptied without space. */
  private boolean mayTear() {
    PathState state = gate.state();
    return !state.roster.isDegraded()
        && state.suspects.isEmpty()
        && !state.hasBadBlocks
        && !state.caching.writesBack();
  }

  private void insist(Job job) throws IOException {
    while (true) {
      try {
        job.run();
        return;
      } catch (IOException e) {
        var _ = host.lifetime().endsWith(e);
        pause(RETRY);
      }
    }
  }

  private void pause(Duration time) throws IOException {
    host.lifetime().requireAlive();
    host.lifetime().clock().sleep(time);
  }
}
