package dev.craid.raid.member;

import dev.craid.disk.NoSpaceException;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;

/**
 * The verdict on a round of requests. A member is failed only while its partners work, and a round
 * counts only when every member that failed it is recorded as faulty.
 */
public final class MemberFailures {
  private MemberFailures() {}

  /** Waits for every request. */
  public static List<MemberFailure> of(List<? extends CompletableFuture<?>> requests)
      throws IOException {
    var failures = new ArrayList<MemberFailure>();
    for (CompletableFuture<?> request : requests) {
      try {
        Waits.get(request);
      } catch (MemberFailure failure) {
        failures.add(failure);
      }
    }
    return failures;
  }

  /** Where every in-sync member that was tried has failed, none is to blame. */
  public static boolean noneDidBetter(
      Stream<MemberDisk> triedInSync, List<MemberFailure> failures) {
    return triedInSync.allMatch(
        disk ->
            failures.stream()
                .anyMatch(
                    failure ->
                        failure.disk().equals(disk)
                            && (failure.isDiskFault()
                                || failure.kind() == MemberFailure.Reason.FULL)));
  }

  /** The disks that are themselves at fault. */
  public static List<MemberDisk> blamed(List<MemberFailure> failures) {
    return failures.stream().filter(MemberFailure::isDiskFault).map(MemberFailure::disk).toList();
  }

  /**
   * Has the cluster decide on them all. Completes with the first failure whose member is kept, and
   * so fails the round; with none, the round can go on without them. Never blocks.
   */
  public static CompletableFuture<Optional<MemberFailure>> decide(
      Faults faults, List<MemberFailure> failures) {
    CompletableFuture<Optional<MemberFailure>> kept =
        CompletableFuture.completedFuture(Optional.empty());
    for (MemberFailure failure : failures) {
      kept =
          kept.thenCombine(
              faults.report(failure),
              (earlier, outcome) ->
                  earlier.isEmpty() && outcome == Faults.Outcome.KEPT
                      ? Optional.of(failure)
                      : earlier);
    }
    return kept;
  }

  /** What a client is told of a failure. */
  public static Request.Failure answerTo(Exception failure) {
    if (failure instanceof MemberFailure own && own.kind() == MemberFailure.Reason.CANCELLED) {
      return Request.Failure.SHUT_DOWN;
    }
    return failure.getCause() instanceof NoSpaceException
        ? Request.Failure.NO_SPACE
        : Request.Failure.IO_ERROR;
  }
}
