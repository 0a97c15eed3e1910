package dev.craid.stripe;

import dev.craid.member.MemberFailure;
import dev.craid.task.Waits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Collects what members say to a round of requests. */
final class Failures {
  private Failures() {}

  /** Waits for every request. */
  static List<MemberFailure> of(List<? extends CompletableFuture<?>> requests) throws IOException {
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
}
