package dev.craid.array.clients;

import dev.craid.array.forward.OwnerRouter;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.IoLoops;
import dev.craid.lock.Lease;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.mirror.MirrorPath;
import dev.craid.raid.path.DataPath;
import dev.craid.support.events.EventLog;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Volume;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * An array's export, which outlasts this node's incarnations so that clients only see a pause.
 *
 * <p>That is safe when the whole cluster paused. But if the others went on without this node, they
 * may have taken over the blocks that its waiting writes are for. Its connections are then closed.
 */
public final class ClientExport {
  /** After an outage of ZooKeeper, the nodes come back within this time of the first. */
  private static final Duration TOGETHER = Duration.ofSeconds(15);

  private record Former(Set<Long> peers, ArrayNote note, Lease lease) {}

  private final String name;
  private final IoLoops loops;
  private final Clock clock;

  private final EventLog.Source events;
  private volatile @Nullable Export served;
  private @Nullable Volume route;
  private @Nullable Former former;

  public ClientExport(String name, IoLoops loops, Clock clock, EventLog.Source events) {
    this.clock = clock;
    this.name = name;
    this.loops = loops;
    this.events = events;
  }

  /** Tells nodes that are away that the array has gone on without them. */
  public static ArrayNote goingOn(ArrayNote note) {
    return note.toBuilder().setGeneration(note.getGeneration() + 1).build();
  }

  /** Tells nodes that are away since when the array runs again. */
  public static ArrayNote resuming(ArrayNote note, Clock clock) {
    return note.toBuilder().setResumedUnixMillis(clock.now().toEpochMilli()).build();
  }

  public Optional<Export> export() {
    return Optional.ofNullable(served);
  }

  /** For an array that all nodes write. This incarnation has just heard from every running one. */
  public synchronized MirrorPath pathFor(
      ArrayView view, ArrayNote noteBeforeJoin, Cluster cluster) {
    if (keptFor(view.roster().blockBytes(), noteBeforeJoin, peersOf(cluster, view), cluster.self())
        instanceof MirrorPath kept) {
      return kept;
    }
    var path = new MirrorPath(loops.all(), clock, view.roster());
    replace(path);
    return path;
  }

  /** For an array with one owner: requests go to this volume from now on. */
  public synchronized void routeTo(Volume volume, ArrayNote noteBeforeJoin, Cluster cluster) {
    OwnerRouter router;
    if (keptFor(volume.blockBytes(), noteBeforeJoin, peersOf(cluster, null), cluster.self())
        instanceof OwnerRouter kept) {
      router = kept;
    } else {
      router = new OwnerRouter(volume, clock);
      replace(router);
    }
    router.routeTo(volume);
    route = volume;
  }

  /** Requests wait for the next route. Those that a local one still has come back. */
  synchronized void closeRoute() {
    Export now = served;
    if (now != null && now.volume() instanceof OwnerRouter router) {
      router.routeTo(null);
    }
    if (route instanceof DataPath path) {
      path.stop();
    }
    route = null;
  }

  /** Notes who else was running when an incarnation ended. A node that forwarded has no view. */
  public synchronized void interrupted(ArrayNote note, @Nullable ArrayView last, Cluster cluster) {
    closeRoute();
    former = new Former(peersOf(cluster, last), note, cluster.lease());
  }

  /** The incarnation has outlasted its owner, so nobody went on without this node. */
  public synchronized void stayed() {
    former = null;
  }

  public synchronized void dismiss() {
    closeRoute();
    replace(null);
  }

  private @Nullable Volume keptFor(
      int blockBytes, ArrayNote noteBeforeJoin, Set<Long> peers, Peer self) {
    Export before = served;
    boolean wentOn = othersWentOn(noteBeforeJoin, peers);
    former = null;
    if (before == null) {
      return null;
    }
    if (!wentOn && before.volume().blockBytes() == blockBytes) {
      return before.volume();
    }
    if (before.connections() > 0) {
      events.ofNode(
          "ClientsDropped",
          self.name(),
          "the cluster went on without %s, so its clients must connect again"
              .formatted(self.name()));
    }
    return null;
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
        && (was.lease().wasPaused() || resumed.plus(TOGETHER).isBefore(clock.now()));
  }

  private void replace(@Nullable Volume next) {
    Export old = served;
    served = next == null ? null : new Export(name, next);
    if (old != null) {
      old.withdraw();
      switch (old.volume()) {
        case OwnerRouter router -> router.close();
        case DataPath path -> path.stop();
        default -> throw new IllegalStateException("not a volume of ours");
      }
    }
  }

  /** Those with a slot, or where only the owner has one, all. */
  private static Set<Long> peersOf(Cluster cluster, @Nullable ArrayView view) {
    Stream<Peer> peers =
        view == null || view.hasOneOwner()
            ? cluster.peers().stream()
            : view.slots().values().stream().map(ArrayView.SlotState::holder);
    return peers
        .map(Peer::incarnation)
        .filter(incarnation -> incarnation != cluster.self().incarnation())
        .collect(Collectors.toUnmodifiableSet());
  }
}
