package dev.craid.raid.member;

import dev.craid.support.task.Job;
import dev.craid.support.task.Step;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;

/** Turns a failed request into a decision about its member, for the whole cluster. */
public interface Faults {
  /** What became of the member. */
  enum Outcome {
    /** It is recorded as faulty. The request can be tried again without it. */
    DROPPED,
    /**
     * It holds a last copy, or is only full, or its failure could not be recorded. The request has
     * failed, and no part of it can still land.
     */
    KEPT,
    /** This incarnation is over, and decides nothing. */
    SESSION_OVER
  }

  /** Never blocks. */
  CompletableFuture<Outcome> report(MemberFailure failure);

  /** Runs the step, and again each time that a member which failed it has been dropped. */
  <T> T retrying(Step<T> step) throws IOException;

  default void retryingJob(Job job) throws IOException {
    retrying(
        () -> {
          job.run();
          return true;
        });
  }
}
