package dev.craid.array.session;

import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.disk.CacheMode;
import dev.craid.lock.LockClient;
import dev.craid.proto.cluster.Endpoint;
import dev.craid.proto.cluster.NodeCard;
import dev.craid.support.events.EventLog;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Deque;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.ConcurrentLinkedDeque;

/**
 * This process's incarnations in one array. Each can vouch for those before it that have drained.
 */
public final class PastIncarnations {
  private static final int UNFENCED_KEPT = 16;

  private final NodeContext node;
  private final UUID array;
  private final EventLog.Source events;
  private final Deque<ArraySession> unfenced = new ConcurrentLinkedDeque<>();

  public PastIncarnations(NodeContext node, UUID array, EventLog.Source events) {
    this.node = node;
    this.array = array;
    this.events = events;
  }

  /** For an incarnation that has ended. */
  public void awaitGone(ArraySession session) throws IOException {
    if (!session.awaitGone()) {
      unfenced.addFirst(session);
      if (unfenced.size() > UNFENCED_KEPT) {
        unfenced.removeLast();
      }
    }
  }

  public ArraySession enter(
      LockClient client, Incarnation current, List<DeviceScanner.Device> found) throws IOException {
    NodeConfig config = node.config();
    NodeCard card =
        Peer.newCard(
                config.cache() == CacheMode.HOST,
                found.stream().map(DeviceScanner.Device::markScope).toList())
            .toBuilder()
            .setHealingOff(!config.heals())
            .setNbd(endpoint(config.dialer().nbdAddress()))
            .setAdmin(endpoint(config.dialer().adminAddress()))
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
    return new ArraySession(
        node,
        array,
        current,
        cluster,
        events,
        key ->
            unfenced.stream().anyMatch(old -> old.cluster().self().key() == key && old.isQuiet()));
  }

  private static Endpoint endpoint(InetSocketAddress address) {
    return Endpoint.newBuilder()
        .setHost(address.getHostString())
        .setPort(address.getPort())
        .build();
  }
}
