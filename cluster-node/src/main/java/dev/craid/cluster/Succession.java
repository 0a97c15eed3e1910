package dev.craid.cluster;

import dev.craid.cluster.fence.KeyList;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.lock.Lockspace;
import java.io.IOException;
import java.util.List;
import java.util.Set;

/**
 * How an owner that cannot reach the members finds a node that can. None of it needs the token,
 * which an update that waits for the disks may hold.
 */
public final class Succession {
  private static final String TAKEOVER = "takeover";

  private final Cluster cluster;
  private final LockCalls calls;
  private final KeyList cutOff;

  Succession(Cluster cluster, Lockspace lockspace, LockCalls calls) {
    this.cluster = cluster;
    this.calls = calls;
    cutOff = KeyList.cutOff(lockspace);
  }

  public void askForSuccessor(boolean asking) throws IOException {
    long key = cluster.self().key();
    calls.run(asking ? () -> cutOff.add(key) : () -> cutOff.removeAll(Set.of(key)));
  }

  public boolean asksForSuccessor(Peer owner) throws IOException {
    return calls.call(cutOff::keys).contains(owner.key());
  }

  /** Tells an owner that is cut off whether this node reaches the members. */
  public void offerTakeover(boolean offered) throws IOException {
    calls.flag(TAKEOVER, offered);
  }

  /** The live nodes that offer to take over. */
  public List<String> successors() throws IOException {
    List<String> live =
        cluster.peers().stream().filter(peer -> !peer.lost()).map(Peer::name).toList();
    return calls.readers(TAKEOVER).stream().filter(live::contains).toList();
  }
}
