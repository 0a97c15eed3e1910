package dev.craid.raid.parity;

import dev.craid.raid.path.PathState;
import dev.craid.raid.path.WritesInFlight;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;

/** Holds the path's state, and blocks each writer's thread until that state admits its write. */
final class WriteGate {
  /** The right to write a range, to the members of its state. */
  final class Pass implements AutoCloseable {
    final PathState state;
    private final WritesInFlight.Issued issued;

    private Pass(PathState state, Extent range) {
      this.state = state;
      issued = inFlight.enter(range.startBytes(), range.lengthBytes());
    }

    @Override
    public void close() {
      synchronized (WriteGate.this) {
        inFlight.leave(issued);
      }
    }
  }

  private final WritesInFlight inFlight = new WritesInFlight();
  private volatile PathState state;

  WriteGate(PathState first) {
    state = first;
    first.host.lifetime().onEnd(_ -> wake());
  }

  PathState state() {
    return state;
  }

  void publish(PathState next) {
    state = next;
    wake();
  }

  synchronized Pass enter(Extent range) throws IOException {
    while (true) {
      PathState now = state;
      now.host.lifetime().requireAlive();
      if (now.mayWrite(range.startBytes(), range.lengthBytes())) {
        return new Pass(now, range);
      }
      try {
        wait();
      } catch (InterruptedException e) {
        throw Waits.interrupted();
      }
    }
  }

  synchronized CompletableFuture<?> drain(Extent range) {
    return inFlight.drain(range);
  }

  private synchronized void wake() {
    notifyAll();
  }
}
