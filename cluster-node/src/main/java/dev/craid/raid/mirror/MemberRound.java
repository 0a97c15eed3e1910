package dev.craid.raid.mirror;

import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.member.Sender;
import dev.craid.raid.path.PathState;
import dev.craid.support.task.Lifetime;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One round of a write or a flush on all of its members, and the verdict on it. */
abstract class MemberRound implements Sender {
  private final LoopRequests lane;
  private int pending;
  private @Nullable List<MemberFailure> failures;

  MemberRound(LoopRequests lane) {
    this.lane = lane;
  }

  /** Counts a request that is about to be issued with this as its completion. */
  final void expect() {
    pending++;
  }

  /** Every request has ended. With no failures, the round is a success. */
  abstract void ended(List<MemberFailure> failed);

  /** The members that failed are recorded as faulty, or the round belongs to a past session. */
  abstract void retry();

  abstract void fail(Request.Failure failure);

  @Override
  public final void complete(@Nullable IOException failure) {
    if (failure != null) {
      if (failures == null) {
        failures = new ArrayList<>();
      }
      failures.add((MemberFailure) failure);
    }
    if (--pending == 0) {
      List<MemberFailure> failed = failures == null ? List.of() : failures;
      failures = null;
      ended(failed);
    }
  }

  /**
   * Has the cluster decide on the failed members, unless no in-sync copy did better. The round
   * never fails while a request of it is out on a member that the array uses.
   */
  final void judge(PathState state, List<MemberFailure> failed, Stream<PathState.Target> tried) {
    Lifetime lifetime = state.host.lifetime();
    List<MemberFailure> undecided =
        MemberFailures.noneDidBetter(
                tried.filter(PathState.Target::inSync).map(PathState.Target::disk), failed)
            ? failed.stream().filter(MemberFailure::abandoned).toList()
            : failed;
    CompletableFuture<Optional<MemberFailure>> decision =
        undecided.isEmpty()
            ? CompletableFuture.completedFuture(Optional.of(failed.getFirst()))
            : MemberFailures.decide(state.host.faults(), undecided);
    var _ =
        decision.thenAcceptAsync(
            // The next incarnation serves only when this one is quiet or fenced.
            kept ->
                kept.filter(_ -> !lifetime.isOver())
                    .map(MemberFailures::answerTo)
                    .ifPresentOrElse(this::fail, this::retry),
            lane.loop::execute);
  }
}
