package dev.craid.raid.mirror;

import dev.craid.disk.Completion;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.path.PathState;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One round of a write or a flush on all of its members, and the verdict on it. */
abstract class MemberRound implements Completion {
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

  /** Has the cluster decide on the failed members, unless no in-sync copy did better. */
  final void judge(PathState state, List<MemberFailure> failed, Stream<PathState.Target> tried) {
    if (MemberFailures.noneDidBetter(
        tried.filter(PathState.Target::inSync).map(PathState.Target::disk), failed)) {
      fail(MemberFailures.answerTo(failed.getFirst()));
      return;
    }
    var _ =
        MemberFailures.decide(state.host.faults(), failed)
            .thenAcceptAsync(
                kept -> kept.map(MemberFailures::answerTo).ifPresentOrElse(this::fail, this::retry),
                lane.loop::execute);
  }
}
