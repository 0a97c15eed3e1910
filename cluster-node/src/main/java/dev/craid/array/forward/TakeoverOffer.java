package dev.craid.array.forward;

import dev.craid.array.session.ArraySession;
import dev.craid.cluster.Succession;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.support.task.Worker;
import java.io.IOException;
import java.time.Duration;
import java.util.UUID;
import java.util.function.Supplier;

/**
 * A forwarding node's answer to an owner that is cut off: it holds a lock for as long as it reaches
 * every member. It looks on a thread of its own, so disks that hang here too hold up no message.
 */
final class TakeoverOffer {
  private static final Duration PAUSE = Duration.ofSeconds(1);

  private final DeviceScanner scanner;
  private final Succession succession;
  private final UUID array;
  private final Peer owner;
  private final Supplier<ArrayNote> note;
  private final Worker worker;
  private volatile boolean asked;

  TakeoverOffer(DeviceScanner scanner, ArraySession session, Peer owner, Supplier<ArrayNote> note) {
    this.scanner = scanner;
    this.owner = owner;
    this.note = note;
    succession = session.cluster().succession();
    array = session.arrayUuid();
    worker = session.incarnation().worker("the offer to take over", this::offerIfAsked);
  }

  void start() {
    worker.start();
  }

  void stop() {
    worker.stop();
  }

  boolean isAsked() {
    return asked;
  }

  private void offerIfAsked() throws IOException {
    boolean before = asked;
    asked = succession.asksForSuccessor(owner);
    if (asked) {
      succession.offerTakeover(scanner.scan().hasAllInUse(array, note.get()));
    }
    worker.pause(PAUSE);
    if (asked ? worker.isStopped() : before) {
      succession.offerTakeover(false);
    }
  }
}
