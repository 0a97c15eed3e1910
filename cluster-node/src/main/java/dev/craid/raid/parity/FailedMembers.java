package dev.craid.raid.parity;

import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.path.PathHost;
import dev.craid.support.task.Job;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/**
 * Has the cluster decide on members that failed. Only {@link #report} may be used inside the gate.
 */
final class FailedMembers {
  /** A member that the array cannot do without has failed, perhaps in the middle of a row. */
  static final class ArrayFailed extends IOException {
    private static final long serialVersionUID = 1;

    ArrayFailed(MemberFailure cause) {
      super(cause.getMessage() + "; the array cannot do without it", cause.getCause());
    }
  }

  private final WriteGate gate;
  private final PathHost host;

  FailedMembers(WriteGate gate) {
    this.gate = gate;
    host = gate.state().host;
  }

  /**
   * Holds all writes, and keeps the members from being read. If there are too many, none is to
   * blame: the array stops as in a crash, so that its log or its bitmap deals with the row.
   */
  Job report(List<MemberFailure> failures) throws IOException {
    if (failures.isEmpty()) {
      return () -> {};
    }
    if (!gate.state().roster.canSpare(MemberFailures.blamed(failures))) {
      throw stop(failures.stream().filter(MemberFailure::isDiskFault).findFirst().orElseThrow());
    }
    CompletableFuture<Optional<MemberFailure>> decision =
        MemberFailures.decide(host.faults(), failures);
    return () -> {
      Optional<MemberFailure> kept = Waits.get(decision);
      if (kept.isPresent()) {
        throw stop(kept.get());
      }
      host.lifetime().requireAlive();
    };
  }

  /** Returns once the members are recorded as faulty. */
  void requireDropped(List<MemberFailure> failures) throws IOException {
    report(failures).run();
  }

  private ArrayFailed stop(MemberFailure failure) {
    var failed = new ArrayFailed(failure);
    host.lifetime().end(failed);
    return failed;
  }
}
