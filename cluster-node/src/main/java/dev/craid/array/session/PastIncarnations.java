package dev.craid.array.session;

import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.CacheMode;
import dev.craid.lock.LockClient;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.proto.cluster.Endpoint;
import dev.craid.proto.cluster.NodeCard;
import dev.craid.raid.member.Roster;
import dev.craid.support.events.EventLog;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Collection;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.ConcurrentLinkedDeque;

/**
 * What this process knows from its earlier incarnations in one array. Each can vouch for those
 * before it that have drained.
 */
public final class PastIncarnations {
  private static final int UNFENCED_KEPT = 16;

  private final NodeContext node;
  private final UUID array;
  private final EventLog.Source events;
  private final Deque<ArraySession> unfenced = new ConcurrentLinkedDeque<>();
  private volatile Optional<Absence> absence = Optional.empty();
  private Optional<Roster> lastRoster = Optional.empty();
  private List<String> markScopes = List.of();
  private long lastEvents;

  public PastIncarnations(NodeContext node, UUID array, EventLog.Source events) {
    this.node = node;
    this.array = array;
    this.events = events;
  }

  /** The event count that the array was seen to reach, or zero if it never ran here. */
  public long lastEvents() {
    return lastEvents;
  }

  /** As this node last joined it. That is enough to forward to an owner, with no disk in reach. */
  public Optional<Roster> lastRoster() {
    return lastRoster;
  }

  public void joined(Roster roster) {
    lastRoster = Optional.of(roster);
  }

  /** Clients wait from now on. The writers are the nodes that have a slot. */
  public void interrupted(Cluster cluster, Collection<Peer> writers, ArrayNote note, long events) {
    lastEvents = Math.max(lastEvents, events);
    absence = Optional.of(new Absence(cluster, writers, note));
  }

  /** No client waits any more. */
  public void endAbsence() {
    absence = Optional.empty();
  }

  /** See {@link Absence#awaitFormerPeers}. */
  public void awaitFormerPeers(ArraySession session) throws IOException {
    if (absence.isPresent()) {
      absence.get().awaitFormerPeers(session.cluster(), session.incarnation());
    }
  }

  /** The note for a new incarnation's join, given the one that it found under the token. */
  public ArrayNote joining(Cluster cluster, ArrayNote found) {
    return absence
        .map(away -> away.rejoining(cluster, found))
        .orElseGet(() -> Absence.goingOn(found));
  }

  /** For a new incarnation that has joined: whether the clients that wait must be dropped. */
  public boolean othersWentOn(Cluster cluster) throws IOException {
    return absence.isPresent() && absence.get().othersWentOn(cluster);
  }

  /** For an incarnation that has ended. */
  public void awaitGone(ArraySession session) throws IOException {
    if (session.awaitGone()) {
      absence.ifPresent(Absence::left);
    } else {
      unfenced.addFirst(session);
      if (unfenced.size() > UNFENCED_KEPT) {
        unfenced.removeLast();
      }
    }
  }

  public ArraySession enter(
      LockClient client, Incarnation current, List<DeviceScanner.Device> found) throws IOException {
    NodeConfig config = node.config();
    if (!found.isEmpty()) {
      markScopes = found.stream().map(DeviceScanner.Device::markScope).toList();
    }
    NodeCard card =
        Peer.newCard(config.cache() == CacheMode.HOST, markScopes).toBuilder()
            .setHealingOff(!config.heals())
            .setNbd(endpoint(config.dialer().nbdAddress()))
            .setAdmin(endpoint(config.dialer().adminAddress()))
            .setResumesKey(absence.map(Absence::lastKey).orElse(0L))
            .build();
    ArraySession last = unfenced.peekFirst();
    DlmCluster cluster =
        DlmCluster.join(
            client,
            array,
            config.name(),
            card,
            last == null ? null : last.cluster(),
            current,
            events,
            node.meters());
    absence.ifPresent(away -> away.entered(cluster));
    return new ArraySession(node, array, current, cluster, events, this);
  }

  boolean hasDrained(long key) {
    return unfenced.stream().anyMatch(old -> old.cluster().self().key() == key && old.isQuiet());
  }

  boolean spares(Peer lost) {
    return absence.filter(away -> away.spares(lost)).isPresent();
  }

  private static Endpoint endpoint(InetSocketAddress address) {
    return Endpoint.newBuilder()
        .setHost(address.getHostString())
        .setPort(address.getPort())
        .build();
  }
}
