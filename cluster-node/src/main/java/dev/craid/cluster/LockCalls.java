package dev.craid.cluster;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.lock.DlmLock;
import dev.craid.lock.LockException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.state.LockMode;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.List;

/** One incarnation's calls into its lockspace. Any that fails ends the incarnation. */
final class LockCalls {
  interface LockStep<T> {
    T run() throws IOException, InterruptedException;
  }

  interface LockJob {
    void run() throws IOException, InterruptedException;
  }

  private final Lockspace lockspace;
  private final Incarnation incarnation;

  LockCalls(Lockspace lockspace, Incarnation incarnation) {
    this.lockspace = lockspace;
    this.incarnation = incarnation;
  }

  /** A step of the protocol that breaks off leaves locks in modes that only a recovery can mend. */
  <T> T call(LockStep<T> step) throws IOException {
    try {
      return step.run();
    } catch (LockException e) {
      incarnation.end(e);
      throw e;
    } catch (InterruptedException e) {
      incarnation.end(e);
      throw Waits.interrupted();
    }
  }

  void run(LockJob job) throws IOException {
    call(
        () -> {
          job.run();
          return true;
        });
  }

  void hold(String resource, LockMode mode) throws IOException {
    DlmLock lock = lockspace.lock(resource);
    if (lock.mode() != mode) {
      run(() -> lock.convert(mode));
    }
  }

  /** Holds the lock in CR, or not at all, as a yes or a no that other nodes can read. */
  void flag(String resource, boolean raised) throws IOException {
    synchronized (lockspace.lock(resource)) { // A lock takes one request at a time.
      hold(resource, raised ? LockMode.CR : LockMode.NL);
    }
  }

  /** The other nodes that hold the lock in CR. */
  List<String> readers(String resource) throws IOException {
    return call(lockspace::locks).stream()
        .filter(
            lock ->
                lock.resource().equals(resource)
                    && lock.granted() == LockMode.CR
                    && lock.owner().incarnation() != lockspace.self().incarnation())
        .map(lock -> lock.owner().name())
        .sorted()
        .toList();
  }
}
