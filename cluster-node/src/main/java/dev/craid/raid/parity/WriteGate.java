package dev.craid.raid.parity;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Lets writes onto the members while the cluster allows that, and knows which are there. Nobody
 * waits for the token inside, since its holder may be waiting for a drain.
 */
final class WriteGate {
  /** The right to write a range, to the members of its view. */
  final class Pass implements AutoCloseable {
    final ArrayView view;
    private final Extent range;

    private Pass(ArrayView view, Extent range) {
      this.view = view;
      this.range = range;
    }

    @Override
    public void close() {
      leave(this);
    }
  }

  private final LiveState live;
  private final Incarnation incarnation;
  private final ReentrantLock lock = new ReentrantLock();
  private final Condition opened = lock.newCondition();
  private final Condition left = lock.newCondition();
  private final Set<Pass> inside = new HashSet<>();

  WriteGate(LiveState live, Incarnation incarnation) {
    this.live = live;
    this.incarnation = incarnation;
    incarnation.onEnd(_ -> viewChanged());
  }

  Pass enter(Extent range) throws IOException {
    lock.lock();
    try {
      while (true) {
        incarnation.requireAlive();
        ArrayView view = live.view();
        if (!view.writesHeld()
            && view.suspended().stream()
                .noneMatch(window -> window.overlaps(range.startBytes(), range.lengthBytes()))) {
          var pass = new Pass(view, range);
          inside.add(pass);
          return pass;
        }
        opened.awaitUninterruptibly();
      }
    } finally {
      lock.unlock();
    }
  }

  void viewChanged() {
    lock.lock();
    try {
      opened.signalAll();
    } finally {
      lock.unlock();
    }
  }

  void drain(Extent range) throws IOException {
    lock.lock();
    try {
      var awaited = new HashSet<>(inside);
      awaited.removeIf(pass -> !range.overlaps(pass.range.startBytes(), pass.range.lengthBytes()));
      while (!awaited.isEmpty()) {
        left.await();
        awaited.retainAll(inside);
      }
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    } finally {
      lock.unlock();
    }
  }

  private void leave(Pass pass) {
    lock.lock();
    try {
      inside.remove(pass);
      left.signalAll();
    } finally {
      lock.unlock();
    }
  }
}
