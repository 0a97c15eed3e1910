package dev.craid.array.forward;

import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Volume;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongPredicate;

/**
 * The owner's side of forwarding: an unlisted export for each loop of each live peer. Its name
 * holds both nodes' keys, so only that incarnation can ask for it, and only of this one.
 */
public final class PeerExports {
  private static final String PREFIX = "craid-door-1/";
  private static final int MAX_LANES = 64;

  private record PeerLoop(long peerKey, int number) {}

  private final String arrayName;
  private final Cluster cluster;
  private final Volume volume;
  private final Map<PeerLoop, Export> open = new HashMap<>();
  private final Set<Long> shut = new HashSet<>();
  private boolean closed;

  public PeerExports(String arrayName, Cluster cluster, Volume volume) {
    this.arrayName = arrayName;
    this.cluster = cluster;
    this.volume = volume;
  }

  static String nameOf(long ownerKey, long peerKey, int lane) {
    return PREFIX + ownerKey + "/" + peerKey + "/" + lane;
  }

  /** Ends the lane's last connection, whose requests are about to be sent again. Never blocks. */
  public synchronized Optional<Export> open(String name) {
    for (Peer peer : closed || !name.startsWith(PREFIX) ? List.<Peer>of() : cluster.peers()) {
      for (int lane = 0; lane < MAX_LANES && !peer.lost() && !shut.contains(peer.key()); lane++) {
        if (name.equals(nameOf(cluster.self().key(), peer.key(), lane))) {
          var export = new Export(arrayName, volume);
          Optional.ofNullable(open.put(new PeerLoop(peer.key(), lane), export))
              .ifPresent(Export::withdraw);
          return Optional.of(export);
        }
      }
    }
    return Optional.empty();
  }

  /** From now on, no request of the peer starts on the members. */
  public synchronized void shut(long peerKey) {
    shut.add(peerKey);
    withdraw(key -> key == peerKey);
  }

  /** Ends the connections of those that are no longer live. Never blocks. */
  public synchronized void prune() {
    List<Peer> peers = cluster.peers();
    withdraw(key -> peers.stream().noneMatch(peer -> peer.key() == key && !peer.lost()));
    shut.removeIf(key -> peers.stream().noneMatch(peer -> peer.key() == key));
  }

  /** Has every peer connect again, and so learn the volume's size. */
  public synchronized void reconnectAll() {
    withdraw(_ -> true);
  }

  public synchronized void close() {
    closed = true;
    withdraw(_ -> true);
  }

  private void withdraw(LongPredicate ofPeer) {
    for (PeerLoop lane : List.copyOf(open.keySet())) {
      if (ofPeer.test(lane.peerKey())) {
        Optional.ofNullable(open.remove(lane)).ifPresent(Export::withdraw);
      }
    }
  }
}
