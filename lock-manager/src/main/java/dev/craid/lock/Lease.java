package dev.craid.lock;

/** This process's own evidence that its ZooKeeper session is alive. It is no fence. */
public interface Lease {
  /**
   * Whether less than two thirds of the session timeout have passed since the last answered
   * heartbeat was sent. It can turn true again until the lease is lost. Costs one volatile read and
   * one reading of the clock.
   */
  boolean isValid();

  /**
   * Whether the session expired, was closed, or went a whole timeout without an answer. This is
   * final: from then on every call throws {@link SessionLostException}, blocked ones too.
   */
  boolean isLost();

  /**
   * Whether the lease is lost and this process stood still for longer than the lease, as under
   * SIGSTOP, in the unanswered stretch that ended in the loss.
   */
  boolean wasPaused();

  /** Runs {@code action} once: on a thread of its own at the loss, or here if that has happened. */
  void onLost(Runnable action);
}
