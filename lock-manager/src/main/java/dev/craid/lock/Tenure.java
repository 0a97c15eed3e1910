package dev.craid.lock;

import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** Whether one membership still lasts, and the signals on which its threads wait. */
final class Tenure {
  private final Session session;
  private final ChangeCount doorbell = new ChangeCount();
  private final ChangeCount rosterChange = new ChangeCount();
  private final AtomicReference<@Nullable String> endReason = new AtomicReference<>();

  Tenure(Session session) {
    this.session = session;
  }

  /** Raised when one of our locks may have news, and at the end. */
  ChangeCount doorbell() {
    return doorbell;
  }

  /** Raised when the membership may have changed, and at the end. */
  ChangeCount rosterChange() {
    return rosterChange;
  }

  boolean lasts() {
    return endReason.get() == null && !session.lease().isLost();
  }

  void require() throws SessionLostException {
    session.requireAlive();
    String reason = endReason.get();
    if (reason != null) {
      throw new SessionLostException(reason);
    }
  }

  boolean endedBecause(String reason) {
    return reason.equals(endReason.get());
  }

  /** Wakes every waiting thread. Returns false if it had been ended before. */
  boolean end(String reason) {
    boolean first = endReason.compareAndSet(null, reason);
    doorbell.raise();
    rosterChange.raise();
    return first;
  }
}
