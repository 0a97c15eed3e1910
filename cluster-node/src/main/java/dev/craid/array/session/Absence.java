package dev.craid.array.session;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.proto.cluster.Capability;
import java.io.IOException;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.Collection;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * Safety rule 8: once the others have served without this node, nothing that it accepted before is
 * ever issued. This is the time from the end of its service to its next join, and the judge of
 * that.
 *
 * <p>No node begins to serve before all lost ones are fenced. So if each incarnation finds its
 * predecessor still unfenced, none has begun without this node, and none has reported it fenced. A
 * wiped ZooKeeper has no predecessor. That leaves the nodes that never stopped serving: they are
 * still there, or have listed this one as outlived. No clock has a say.
 *
 * <p>Nodes that return from an outage give each other time to fence themselves, so that all keep
 * their clients. The length of that wait has no bearing on safety.
 */
public final class Absence {
  private static final Duration PATIENCE = Duration.ofSeconds(15);
  private static final Duration POLL = Duration.ofMillis(50);

  private final List<Peer> former;
  private final Set<Long> awaitedKeys;
  private final Set<Long> writerKeys;
  private final ArrayNote lastNote;
  private final Set<Long> ownKeys = new HashSet<>();
  private long lastKey;
  private boolean lastHasLeft;
  private boolean hadNoPlace;
  private boolean othersWentOn;
  private boolean gaveUpWaiting;
  private volatile boolean waiting;

  /** A node of the first release lists nobody as outlived, and reports every fence. */
  private boolean metFirstRelease;

  /** The writers are the nodes that had a slot, and so could go on by themselves. */
  Absence(Cluster cluster, Collection<Peer> writers, ArrayNote note) {
    former = cluster.peers();
    awaitedKeys = keys(former.stream().filter(peer -> !peer.lost()).toList());
    writerKeys = keys(writers);
    metFirstRelease = former.stream().anyMatch(Absence::isFirstRelease);
    lastNote = note;
    lastKey = cluster.self().key();
    ownKeys.add(lastKey);
  }

  /**
   * Tells nodes that are away that the array has gone on. Those of the first release go by this
   * alone. The value is random, so that none comes round again after ZooKeeper is wiped.
   */
  public static ArrayNote goingOn(ArrayNote note) {
    return note.toBuilder().setGeneration(new SecureRandom().nextLong(1, 1L << 62)).build();
  }

  long lastKey() {
    return lastKey;
  }

  /** The last incarnation has given up its place, so nobody had to fence it. */
  void left() {
    lastHasLeft = true;
  }

  /** A new incarnation has its place in the lockspace, and has fenced nobody yet. */
  void entered(Cluster cluster) {
    if (!keys(cluster.peers()).contains(lastKey)) {
      hadNoPlace = true;
      othersWentOn |= !lastHasLeft || !former.isEmpty();
    }
    lastKey = cluster.self().key();
    ownKeys.add(lastKey);
    lastHasLeft = false;
    waiting = !othersWentOn;
  }

  /** Whether the lost node is still given time to come back. Any thread. */
  boolean spares(Peer lost) {
    return waiting && awaitedKeys.contains(lost.key());
  }

  /** Waits until the former peers have fenced themselves, the array has gone on, or time is up. */
  void awaitFormerPeers(Cluster cluster, Incarnation incarnation) throws IOException {
    long startNanos = cluster.clock().nanos();
    while (waiting) {
      incarnation.requireAlive();
      List<Peer> peers = cluster.peers();
      metFirstRelease |= peers.stream().anyMatch(peer -> !peer.lost() && isFirstRelease(peer));
      boolean inTime = !cluster.clock().hasPassed(PATIENCE, startNanos);
      gaveUpWaiting |= !inTime;
      waiting =
          inTime
              && peers.stream()
                  .anyMatch(
                      peer -> awaitedKeys.contains(peer.key()) || ownKeys.contains(peer.key()))
              && isAsLeft(cluster.readNote());
      if (waiting) {
        cluster.clock().sleep(POLL);
      }
    }
  }

  /**
   * The note for this node's join, given the one that it found under the token. It stays as it is
   * only to let nodes of the first release, which have come back with this one, keep their clients.
   */
  ArrayNote rejoining(Cluster cluster, ArrayNote found) {
    List<Peer> peers = cluster.peers();
    othersWentOn |= hadNoPlace && !(peers.isEmpty() && isAsLeft(found));
    List<String> back = peers.stream().filter(peer -> !peer.lost()).map(Peer::name).toList();
    boolean allAreBack =
        former.stream().allMatch(was -> !was.lost() && back.contains(was.name()))
            && writerKeys.stream()
                .allMatch(key -> awaitedKeys.contains(key) || ownKeys.contains(key));
    return former.stream().anyMatch(Absence::isFirstRelease)
            && allAreBack
            && !gaveUpWaiting
            && !othersWentOn
        ? found
        : goingOn(found);
  }

  /** Asked once the join's broadcasts have ended, so a peer that counts as live has answered. */
  boolean othersWentOn(Cluster cluster) throws IOException {
    return othersWentOn
        || metFirstRelease
        || !Collections.disjoint(ownKeys, cluster.outlivedKeys())
        || !Collections.disjoint(writerKeys, keys(cluster.peers()));
  }

  private static boolean isFirstRelease(Peer peer) {
    return !peer.knows(Capability.CAPABILITY_RESUMES);
  }

  private boolean isAsLeft(ArrayNote note) {
    return note.getGeneration() == lastNote.getGeneration()
        && note.getResumedUnixMillis() == lastNote.getResumedUnixMillis();
  }

  private static Set<Long> keys(Collection<Peer> peers) {
    return peers.stream().map(Peer::key).collect(Collectors.toUnmodifiableSet());
  }
}
