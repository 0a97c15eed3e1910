package dev.craid.lock;

import dev.craid.lock.state.LockRequest;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/** Which requests one lock blocks, and which of them its holder has been told about. */
final class BlockingNotices {
  private final Set<LockRequest> told = new HashSet<>();
  private List<LockRequest> blocked = List.of();

  /** A request that we stop blocking and then block again is news again. */
  synchronized void update(List<LockRequest> nowBlocked) {
    blocked = nowBlocked;
    told.retainAll(nowBlocked);
  }

  synchronized boolean hasNews() {
    return !told.containsAll(blocked);
  }

  /** Takes the oldest request that is still blocked and not yet told. */
  synchronized Optional<LockRequest> take() {
    Optional<LockRequest> next = blocked.stream().filter(r -> !told.contains(r)).findFirst();
    next.ifPresent(told::add);
    return next;
  }
}
