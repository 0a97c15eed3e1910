package dev.craid.raid.mirror;

import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.path.PathState;
import dev.craid.support.volume.Request;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** A flush of every writable member. Like a write, it succeeds only if all of them did it. */
final class MirrorFlush implements Runnable {
  private final LoopRequests lane;
  private final Request request;

  MirrorFlush(LoopRequests lane, Request request) {
    this.lane = lane;
    this.request = request;
  }

  @Override
  public void run() {
    if (lane.path.isStopped() || request.isCancelled()) {
      request.fail(Request.Failure.SHUT_DOWN);
      return;
    }
    PathState state = lane.usableState();
    if (state == null || state.writesHeld) {
      lane.park(this);
      return;
    }
    MemberRound round =
        new MemberRound(lane) {
          @Override
          void ended(List<MemberFailure> failedNow) {
            var failed = new ArrayList<>(failedNow);
            for (PathState.Target target : state.writable) {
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
            state.host.needsSync();
            request.fail(failure);
          }
        };
    for (PathState.Target target : state.writable) {
      round.expect();
      target.disk().flush(lane.loop, round);
    }
  }
}
