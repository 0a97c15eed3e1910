package dev.craid.array;

import dev.craid.cluster.Peer;
import dev.craid.disk.IoLoops;
import dev.craid.events.EventLog;
import dev.craid.io.DataPath;
import dev.craid.lock.Lease;
import dev.craid.metadata.View;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.volume.Export;
import java.time.Duration;
import java.time.Instant;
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
  /** After an outage of ZooKeeper, the nodes come back within this time of the first. */
  private static final Duration TOGETHER = Duration.ofSeconds(15);

  private record Former(Set<Long> peers, ArrayNote note, Lease lease) {}

  private record Served(Export export, DataPath path) {}

  private final String name;
  private final IoLoops loops;
  private final EventLog.Source events;
  private volatile @Nullable Served served;
  private @Nullable Former former;

  ClientSide(String name, IoLoops loops, EventLog.Source events) {
    this.name = name;
    this.loops = loops;
    this.events = events;
  }

  /** Tells nodes that are away that the array has gone on without them. */
  static ArrayNote goingOn(ArrayNote note) {
    return note.toBuilder().setGeneration(note.getGeneration() + 1).build();
  }

  /** Tells nodes that are away since when the array runs again. */
  static ArrayNote resuming(ArrayNote note) {
    return note.toBuilder().setResumedUnixMillis(Instant.now().toEpochMilli()).build();
  }

  Optional<Export> export() {
    return Optional.ofNullable(served).map(Served::export);
  }

  /** The data path for an incarnation that has just heard from every running node. */
  synchronized DataPath pathFor(View view, ArrayNote noteBeforeJoin, Peer self) {
    Served before = served;

    if (before != null) {
      if (!othersWentOn(noteBeforeJoin, peersIn(view, self))
          && before.path().blockBytes() == view.roster().blockBytes()) {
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
    former = new Former(peersIn(last, self), last.note(), lease);
  }

  synchronized void dismiss() {
    Served before = served;
    served = null;
    end(before);
  }

  private boolean othersWentOn(ArrayNote note, Set<Long> peers) {
    Former was = former;
    if (was == null) {
      return false;
    }
    if (note.getGeneration() != was.note().getGeneration()
        || !Collections.disjoint(was.peers(), peers)) {
      return true;
    }
    Instant resumed = Instant.ofEpochMilli(note.getResumedUnixMillis());
    return note.getResumedUnixMillis() != was.note().getResumedUnixMillis()
        && (was.lease().wasPaused() || resumed.plus(TOGETHER).isBefore(Instant.now()));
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
