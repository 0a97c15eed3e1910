package dev.craid.lock;

import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Turns successive views of the membership into listener calls, however many views were skipped.
 */
final class RecoveryEvents {
  private static final Logger log = LoggerFactory.getLogger(RecoveryEvents.class);

  private final LockspaceListener listener;
  private final Set<Member> prepared = new HashSet<>();
  private long fencedCount;
  private @Nullable Membership announced;

  /** Fencings up to {@code fencedCount} happened before our join, and are not announced. */
  RecoveryEvents(LockspaceListener listener, long fencedCount) {
    this.listener = listener;
    this.fencedCount = fencedCount;
  }

  void advanceTo(Roster roster, Membership membership) throws LockException {
    List<Member> fenced = newlyFenced(roster);
    Membership before = announced;
    if (before != null && fenced.stream().anyMatch(before.live()::contains)) {
      // Without the view in which they were lost, they would seem to have left.
      List<Member> lost =
          Stream.concat(membership.lost().stream(), fenced.stream())
              .sorted(Comparator.comparingInt(Member::slot))
              .toList();
      call(() -> listener.membershipChanged(new Membership(membership.live(), lost)));
    }
    if (!membership.equals(announced) || !fenced.isEmpty()) {
      announced = membership;
      call(() -> listener.membershipChanged(membership));
    }
    fenced.forEach(this::prepare);
    membership.lost().forEach(this::prepare);
    for (Member member : fenced) {
      prepared.remove(member);
      call(() -> listener.recoverSlot(member));
    }
    if (!fenced.isEmpty() && prepared.isEmpty()) {
      call(listener::recoverDone);
    }
  }

  /** The last call of a membership that ended while its session lives on. */
  void announceLossOf(Member self, Membership last) {
    var lost = new ArrayList<>(last.lost());
    var live = new ArrayList<>(last.live());
    if (live.remove(self)) {
      lost.add(self);
      lost.sort(Comparator.comparingInt(Member::slot));
    }
    call(() -> listener.membershipChanged(new Membership(live, lost)));
  }

  private List<Member> newlyFenced(Roster roster) throws LockException {
    List<Member> history = roster.recentlyFenced();
    long unseen = roster.fencedCount() - fencedCount;
    if (unseen > history.size()) {
      throw new LockException("missed " + unseen + " fencings, more than the roster remembers");
    }
    fencedCount = roster.fencedCount();
    return history.subList(history.size() - (int) unseen, history.size());
  }

  private void prepare(Member lost) {
    if (prepared.add(lost)) {
      call(() -> listener.recoverPrep(lost));
    }
  }

  private static void call(Runnable callback) {
    try {
      callback.run();
    } catch (RuntimeException e) {
      log.error("a lockspace listener failed", e);
    }
  }
}
