package dev.craid.cluster.membership;

import dev.craid.lock.LockException;
import dev.craid.support.task.Lifetime;
import dev.craid.support.time.Clock;

/** The life of one join of one array. A failure of the locks ends it too. */
public final class Incarnation extends Lifetime {
  public Incarnation(Clock clock) {
    super(clock);
  }

  @Override
  public boolean endsWith(Exception failure) {
    if (failure instanceof LockException) {
      end(failure);
    }
    return super.endsWith(failure);
  }
}
