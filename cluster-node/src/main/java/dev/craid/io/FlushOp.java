package dev.craid.io;

import dev.craid.member.MemberFailure;
import dev.craid.volume.Request;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** A flush of every writable member. Like a write, it succeeds only if all of them did it. */
final class FlushOp implements Runnable {
  private final Lane lane;
  private final Request request;

  FlushOp(Lane lane, Request request) {
    this.lane = lane;
    this.request = request;
  }

  @Override
  public void run() {
    if (lane.path.isStopped() || request.isCancelled()) {
      request.fail(Request.Failure.SHUT_DOWN);
      return;
    }
    IoState state = lane.usableState();
    if (state == null || state.writesHeld) {
      lane.park(this);
      return;
    }
    Attempt round =
        new Attempt(lane) {
          @Override
          void ended(List<MemberFailure> failedNow) {
            var failed = new ArrayList<>(failedNow);
            for (IoState.Target target : state.writable) {
              MemberFailure earlier = target.disk().takeFlushFailure();
              if (earlier != null) {
                failed.add(earlier);
              }
            }
            if (failed.isEmpty()) {
              request.succeed();
            } else {
              judge(state, failed, Arrays.stream(state.writable));
            }
          }

          @Override
          void retry() {
            run();
          }

          @Override
          void fail(Request.Failure failure) {
            state.bitmap.flushFailed();
            state.reports.needsSync();
            request.fail(failure);
          }
        };
    for (IoState.Target target : state.writable) {
      round.expect();
      target.disk().flush(lane.loop, round);
    }
  }
}
