package dev.craid.raid.mirror;

import dev.craid.disk.Completion;
import dev.craid.disk.NoSpaceException;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.path.PathState;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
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
    boolean noneSucceeded =
        tried
            .filter(PathState.Target::inSync)
            .allMatch(
                target ->
                    failed.stream()
                        .anyMatch(
                            failure ->
                                failure.disk().equals(target.disk()) && failure.isDiskFault()));
    if (noneSucceeded) {
      fail(failureOf(failed.getFirst()));
      return;
    }
    List<CompletableFuture<Faults.Outcome>> outcomes =
        failed.stream().map(state.reports::writeFailed).toList();
    var _ =
        CompletableFuture.allOf(outcomes.toArray(CompletableFuture<?>[]::new))
            .thenRunAsync(
                () -> {
                  if (outcomes.stream()
                      .anyMatch(outcome -> outcome.join() == Faults.Outcome.KEPT)) {
                    fail(failureOf(failed.getFirst()));
                  } else {
                    retry();
                  }
                },
                lane.loop::execute);
  }

  static Request.Failure failureOf(IOException failure) {
    return failure.getCause() instanceof NoSpaceException
        ? Request.Failure.NO_SPACE
        : Request.Failure.IO_ERROR;
  }
}
