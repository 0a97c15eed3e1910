package dev.craid.array;

import dev.craid.cluster.Peer;
import dev.craid.disk.IoLoops;
import dev.craid.events.EventLog;
import dev.craid.io.DataPath;
import dev.craid.lock.Lease;
import dev.craid.metadata.View;
import dev.craid.volume.Export;
import java.util.Collections;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * An array's export, which outlasts this node's incarnations so that clients only see a pause.
 *
 * <p>That is safe when the whole cluster paused. But if the others went on without this node, they
 * may have taken over the blocks that its waiting writes are for. Its connections are then closed.
 */
final class ClientSide {
  private record Served(Export export, DataPath path) {}

  private final String name;
  private final IoLoops loops;
  private final EventLog.Source events;
  private volatile @Nullable Served served;
  private Set<Long> formerPeers = Set.of();
  private @Nullable Lease formerLease;

  ClientSide(String name, IoLoops loops, EventLog.Source events) {
    this.name = name;
    this.loops = loops;
    this.events = events;
  }

  Optional<Export> export() {
    return Optional.ofNullable(served).map(Served::export);
  }

  /** The data path for an incarnation that has just heard from every running node. */
  synchronized DataPath pathFor(View view, Peer self) {
    Served before = served;
    boolean othersWentOn =
        !Collections.disjoint(formerPeers, peersIn(view, self))
            || (!formerPeers.isEmpty() && formerLease != null && formerLease.wasPaused());
    if (before != null) {
      if (!othersWentOn && before.path().blockBytes() == view.roster().blockBytes()) {
        return before.path();
      }
      if (before.export().connections() > 0) {
        events.ofNode(
            "ClientsDropped",
            self.name(),
            "the cluster went on without %s, so its clients must connect again"
                .formatted(self.name()));
      }
    }
    var path = new DataPath(loops.all(), view.roster());
    served = new Served(new Export(name, path), path);
    end(before);
    return path;
  }

  /** Notes who else was running when an incarnation ended. */
  synchronized void interrupted(View last, Peer self, Lease lease) {
    formerPeers = peersIn(last, self);
    formerLease = lease;
  }

  synchronized void dismiss() {
    Served before = served;
    served = null;
    end(before);
  }

  private static void end(@Nullable Served old) {
    if (old != null) {
      old.export().withdraw();
      old.path().stop();
    }
  }

  private static Set<Long> peersIn(View view, Peer self) {
    return view.slots().values().stream()
        .map(slot -> slot.holder().incarnation())
        .filter(incarnation -> incarnation != self.incarnation())
        .collect(Collectors.toUnmodifiableSet());
  }
}
