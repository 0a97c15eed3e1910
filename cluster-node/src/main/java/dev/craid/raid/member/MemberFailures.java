package dev.craid.raid.member;

import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Collects what members say to a round of requests. */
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
}
