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
import org.jspecify.annotations.Nullable;

/**
 * The owner's side of forwarding: an unlisted export for each loop of each live peer. Its name
 * holds both nodes' keys, so only that incarnation can ask for it, and only of this one.
 */
public final class PeerExports {
  /** Part of the protocol between nodes. */
  private static final String PREFIX = "craid-door-1/";

  private static final int MAX_LOOPS = 64;

  private record PeerLoop(long peerKey, int number) {}

  private final String arrayName;
  private final Cluster cluster;
  private final Map<PeerLoop, Export> open = new HashMap<>();
  private final Set<Long> shut = new HashSet<>();
  private @Nullable Volume volume;
  private boolean closed;

  public PeerExports(String arrayName, Cluster cluster) {
    this.arrayName = arrayName;
    this.cluster = cluster;
  }

  public synchronized void start(Volume served) {
    volume = served;
  }

  static String nameOf(long ownerKey, long peerKey, int loop) {
    return PREFIX + ownerKey + "/" + peerKey + "/" + loop;
  }

  /**
   * Ends the last connection of that loop, whose requests are about to be sent again. Never blocks.
   */
  public synchronized Optional<Export> open(String name) {
    if (closed || volume == null || !name.startsWith(PREFIX)) {
      return Optional.empty();
    }
    for (Peer peer : cluster.peers()) {
      for (int loop = 0; loop < MAX_LOOPS && !peer.lost() && !shut.contains(peer.key()); loop++) {
        if (name.equals(nameOf(cluster.self().key(), peer.key(), loop))) {
          var export = new Export(arrayName, volume);
          Optional.ofNullable(open.put(new PeerLoop(peer.key(), loop), export))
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
    for (PeerLoop loop : List.copyOf(open.keySet())) {
      if (ofPeer.test(loop.peerKey())) {
        Optional.ofNullable(open.remove(loop)).ifPresent(Export::withdraw);
      }
    }
  }
}
