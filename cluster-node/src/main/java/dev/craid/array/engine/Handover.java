package dev.craid.array.engine;

import dev.craid.array.session.ArraySession;
import dev.craid.cluster.Succession;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.raid.parity.WriteHole;
import dev.craid.support.task.Worker;
import java.io.IOException;
import java.time.Duration;
import java.util.List;

/**
 * Safety rule 9: an owner that cannot reach the members steps aside, but only for a node that says
 * it can. So the array stays where it is while nobody reaches them.
 *
 * <p>The owner goes as a lost node does, since its writes may be in doubt: the successor fences it.
 */
final class Handover {
  private static final Duration POLL = Duration.ofMillis(250);

  /** When the members come back to all nodes, they need not come to the owner first. */
  private static final Duration OFFER_STANDS = Duration.ofSeconds(2);

  private final ArraySession session;
  private final Cluster cluster;
  private final Succession succession;
  private final LiveState live;
  private final Worker worker;
  private boolean asking;
  private long noOfferNanos;

  Handover(ArraySession session, ArrayMetadata metadata) {
    this.session = session;
    cluster = session.cluster();
    succession = session.cluster().succession();
    live = metadata.live();
    worker = session.incarnation().worker("the search for a new owner", this::look);
  }

  void start() {
    worker.start();
  }

  void stop() {
    worker.stop();
  }

  private void look() throws IOException {
    ArrayView view = live.view();
    boolean wanted =
        live.cutOffFor().isPresent()
            && view.hasOneOwner()
            && !cluster.peers().isEmpty()
            // No node might start it then, while this one goes on when its path is back.
            && !WriteHole.mayOpenAtACrash(view.roster());
    if (wanted != asking) {
      succession.askForSuccessor(wanted);
      asking = wanted;
      noOfferNanos = cluster.clock().nanos();
    } else if (wanted) {
      List<String> successors = succession.successors();
      if (successors.isEmpty()) {
        noOfferNanos = cluster.clock().nanos();
      } else if (cluster.clock().hasPassed(OFFER_STANDS, noOfferNanos)) {
        session.stepAside(
            new IOException(
                "it cannot reach the members, and steps aside for "
                    + String.join(" or ", successors)));
      }
    }
    worker.pause(POLL);
  }
}
