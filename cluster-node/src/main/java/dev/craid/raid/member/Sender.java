package dev.craid.raid.member;

import dev.craid.disk.Completion;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A completion that has a say in whether its request, which has to wait, is still sent. */
public interface Sender extends Completion {
  /** If not, the request ends as {@link MemberFailure.Reason#CANCELLED}. Asked on its loop. */
  default boolean isWanted() {
    return true;
  }

  /** Whether a full disk only delays the request. */
  default boolean waitsForSpace() {
    return false;
  }

  /** For a write that cannot be given up. */
  static Sender waitingForSpace(Completion done) {
    return new Sender() {
      @Override
      public boolean waitsForSpace() {
        return true;
      }

      @Override
      public void complete(@Nullable IOException failure) {
        done.complete(failure);
      }
    };
  }
}
