package dev.craid.raid.parity;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Job;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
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

  private final ArrayMetadata metadata;
  private final Incarnation incarnation;

  FailedMembers(ArrayMetadata metadata, Incarnation incarnation) {
    this.metadata = metadata;
    this.incarnation = incarnation;
  }

  /**
   * Holds all writes, and keeps the members from being read. If there are too many, none is to
   * blame: the array stops as in a crash, so that its log or its bitmap deals with the row.
   */
  Job report(List<MemberFailure> failures) throws IOException {
    if (failures.isEmpty()) {
      return () -> {};
    }
    List<MemberDisk> disks =
        failures.stream().filter(MemberFailure::isDiskFault).map(MemberFailure::disk).toList();
    Roster rest = metadata.roster().failingWherePossible(disks);
    for (MemberFailure failure : failures) {
      if (failure.isDiskFault() && rest.on(failure.disk()).isPresent()) {
        throw stop(failure);
      }
    }
    var outcomes = new LinkedHashMap<MemberFailure, CompletableFuture<Faults.Outcome>>();
    failures.forEach(failure -> outcomes.put(failure, metadata.faults().report(failure)));
    return () -> {
      for (Map.Entry<MemberFailure, CompletableFuture<Faults.Outcome>> outcome :
          outcomes.entrySet()) {
        if (Waits.get(outcome.getValue()) == Faults.Outcome.KEPT) {
          throw stop(outcome.getKey());
        }
      }
      incarnation.requireAlive();
    };
  }

  /** Returns once the members are recorded as faulty. */
  void requireDropped(List<MemberFailure> failures) throws IOException {
    report(failures).run();
  }

  private ArrayFailed stop(MemberFailure failure) {
    var failed = new ArrayFailed(failure);
    incarnation.end(failed);
    return failed;
  }
}
