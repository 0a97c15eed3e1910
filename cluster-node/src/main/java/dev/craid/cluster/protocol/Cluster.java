package dev.craid.cluster.protocol;

import dev.craid.cluster.membership.Peer;
import dev.craid.lock.Lease;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.member.IoPermit;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * All that the engine needs from the cluster: md-cluster's module interface. Methods may block,
 * unless they say otherwise. A failure of the locks ends the incarnation.
 */
public interface Cluster {
  /** The right to broadcast and to change metadata. While it is held, no message is handled. */
  interface Token extends AutoCloseable {
    @Override
    void close();
  }

  /** Handles messages, one at a time. It must never wait for the token. */
  interface Receiver {
    /** Returning acknowledges the message. Throwing ends the incarnation. */
    void receive(Peer sender, int senderSlot, Message message) throws IOException;
  }

  /** A thread that holds the token may take it again. */
  Token token() throws IOException;

  /** Refuses if the token stays taken for too long. */
  Token token(Duration limit) throws IOException;

  /** Whether the calling thread holds the token. Never blocks. */
  boolean holdsToken();

  /** Whether any thread holds the token, or is handling a message. Never blocks. */
  boolean holdsUpMessages();

  /** Returns when every live node has handled the message. Needs the token. */
  void broadcast(Message message) throws IOException;

  /**
   * From now on, senders wait for this node. A later receiver replaces this one. Needs the token.
   */
  void startReceiving(Receiver receiver) throws IOException;

  /** This node's bitmap slot, or -1. Never blocks. */
  int slot();

  /**
   * Takes a bitmap lock if it is free. Needs the token, so that slots change hands only under it.
   */
  boolean tryLockSlot(int slot) throws IOException;

  void unlockSlot(int slot) throws IOException;

  /** Makes a slot that is locked here this node's own. */
  void useSlot(int slot);

  /** The other nodes that hold a bitmap lock, by slot. */
  Map<Integer, Peer> slotHolders() throws IOException;

  /** Stores the info in this node's bitmap lock, and broadcasts RESYNCING. Needs the token. */
  void announce(SyncInfo info) throws IOException;

  /** What the slot's holder announced last. */
  SyncInfo announcedBy(int slot) throws IOException;

  /** Waits for the right to run the array's one sync. An interrupt gives up the wait. */
  void lockResync() throws IOException;

  boolean tryLockResync(Duration limit) throws IOException;

  void unlockResync() throws IOException;

  /** Drops {@code no-new-dev}, or takes it again. */
  void consent(boolean given) throws IOException;

  /** The nodes that did not consent to the request just broadcast. Needs the token. */
  List<String> objectors() throws IOException;

  /** Tells a syncing node whether this one's clients are active. */
  void setBusy(boolean busy) throws IOException;

  boolean anyPeerBusy() throws IOException;

  ArrayNote readNote() throws IOException;

  /** Needs the token. */
  void writeNote(ArrayNote note) throws IOException;

  /** This incarnation. Never blocks. */
  Peer self();

  /** The other incarnations, live and lost, as last heard. Never blocks. */
  List<Peer> peers();

  /** Asks ZooKeeper whether this incarnation still counts. */
  boolean isStillMember();

  /**
   * The keys whose marks are no reason to worry, read afresh: those of all incarnations, and those
   * that an operator or a fence agent has vouched for.
   */
  Set<Long> knownKeys() throws IOException;

  /** The keys of lost nodes whose fencer could not reach every member. */
  Set<Long> partlyFencedKeys() throws IOException;

  /** Records that these can write to no member that is still in use. */
  void fencedEverywhere(Set<Long> keys) throws IOException;

  /** Records that this node serves on while that incarnation is lost. */
  void outlive(long key) throws IOException;

  /** The latest incarnations that were lost while another served. */
  Set<Long> outlivedKeys() throws IOException;

  /** The action runs after a node has left, been lost or been fenced. It must not block. */
  void onDeparture(Runnable action);

  Lease lease();

  /** The lease, as the members and the data path know it. */
  default IoPermit permit() {
    Lease lease = lease();
    return new IoPermit(lease::isValid, lease::isLost);
  }

  Clock clock();
}
