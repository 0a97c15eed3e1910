package dev.craid.array.forward;

import dev.craid.array.session.NodeContext;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.lock.Lease;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Roster;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Volume;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Sends requests to one incarnation of the owner, on a connection for each loop. */
final class Forwarder implements Volume {
  private static final Logger LOG = LoggerFactory.getLogger(Forwarder.class);

  /** An owner that has just died or started is out of reach for a while. That is no news. */
  private static final Duration QUIET_TIME = Duration.ofSeconds(15);

  final IoLoops loops;
  final Lease lease;
  final Clock clock;
  final @Nullable SslContext tls;
  final AtomicInteger unansweredWrites = new AtomicInteger();

  private final Peer owner;
  private final Roster roster;
  private final boolean discards;
  private final List<OwnerConnection> connections;
  private final AtomicBoolean warned = new AtomicBoolean();
  private volatile long sizeBytes;
  private volatile boolean stopped;

  /** The roster gives the volume's shape until the owner says otherwise. */
  Forwarder(NodeContext node, Cluster cluster, Peer owner, Roster roster) throws IOException {
    this.owner = owner;
    this.roster = roster;
    loops = node.loops();
    tls = node.config().dialer().tls();
    discards = !roster.hasParity() || node.config().discardsAreSafe();
    lease = cluster.lease();
    clock = cluster.clock();
    sizeBytes = roster.layout().arraySizeBytes();
    connections =
        loops.all().stream()
            .map(
                loop ->
                    new OwnerConnection(
                        this,
                        loop,
                        PeerExports.nameOf(owner.key(), cluster.self().key(), loop.index())))
            .toList();
  }

  void start() {
    connections.forEach(OwnerConnection::connect);
  }

  @Override
  public long sizeBytes() {
    return sizeBytes;
  }

  @Override
  public int blockBytes() {
    return roster.blockBytes();
  }

  @Override
  public long stripeBytes() {
    return roster.layout() instanceof ParityLayout parity ? parity.stripeBytes() : blockBytes();
  }

  @Override
  public boolean discards() {
    return discards;
  }

  @Override
  public void submit(IoLoop loop, Request request) {
    connections.get(loop.index()).submit(request);
  }

  /** Sends nothing more, but still takes answers. */
  void stop() {
    stopped = true;
  }

  /** Whether it has stopped, and the owner has answered every write. */
  boolean isQuiet() {
    return stopped && unansweredWrites.get() == 0;
  }

  /** Gives back what is unanswered. That may be sent only to a later owner, or a later session. */
  void close() {
    stop();
    connections.forEach(OwnerConnection::close);
  }

  boolean isStopped() {
    return stopped;
  }

  /** May block. */
  InetSocketAddress resolveOwner() {
    return new InetSocketAddress(owner.card().getNbd().getHost(), owner.card().getNbd().getPort());
  }

  void connected(long ownersSizeBytes) {
    sizeBytes = ownersSizeBytes;
    warned.set(false);
  }

  void unreachable(Duration time, String why) {
    if (time.compareTo(QUIET_TIME) > 0 && !warned.getAndSet(true)) {
      LOG.warn(
          "{}: clients wait, because its owner {} cannot be reached at {}:{}: {}; check that node's --nbd and --advertise",
          roster.name(),
          owner.name(),
          owner.card().getNbd().getHost(),
          owner.card().getNbd().getPort(),
          why);
    }
  }
}
