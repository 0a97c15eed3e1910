package dev.craid.simulator.nodes;

import dev.craid.array.ArrayHost;
import dev.craid.array.ArrayRunner;
import dev.craid.array.engine.ActiveArray;
import dev.craid.array.session.Dialer;
import dev.craid.array.session.NodeConfig;
import dev.craid.cluster.fence.FencePolicy;
import dev.craid.disk.CacheMode;
import dev.craid.disk.open.DeviceList;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.lock.testing.FaultProxy;
import dev.craid.nbd.server.NbdOptions;
import dev.craid.nbd.server.NbdServer;
import dev.craid.node.admin.AdminService;
import dev.craid.simulator.disks.DiskUser;
import dev.craid.simulator.report.LogWatch;
import dev.craid.simulator.report.RecoveryPath;
import dev.craid.simulator.report.Timeline;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Export;
import io.grpc.ManagedChannel;
import io.grpc.Server;
import io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.NettyServerBuilder;
import io.micrometer.core.instrument.composite.CompositeMeterRegistry;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.Optional;

/** One process of a node: the real engine, with its own link to ZooKeeper and its own ports. */
public final class NodeRun implements Dialer {
  public final Host host;
  public final DiskUser user;
  public final FaultProxy link;
  public final ArrayHost arrays;
  public final AdminService admin;

  private final World world;
  private final NbdServer nbd;
  private Server adminPort;
  private int cuts;

  NodeRun(World world, Host host) throws IOException {
    this.world = world;
    this.host = host;
    user = new DiskUser(host.name);
    link = FaultProxy.to(world.zooKeeper.port());
    var meters = new CompositeMeterRegistry();
    var config =
        new NodeConfig(
            host.name,
            ZooKeeperSettings.of(link.connectString(), World.SESSION_TIMEOUT),
            DeviceList.of(world.storage.addresses()),
            CacheMode.NONE,
            new FencePolicy(false, null),
            Duration.ofSeconds(world.setup.memberTimeoutSeconds()),
            world.setup.syncBytesPerSecond(),
            false,
            false,
            true,
            world.setup.heals(),
            this);
    arrays = new ArrayHost(config, host.clock, host.loops, world.storage.opener(user), meters);
    admin = new AdminService(arrays);
    nbd =
        NbdServer.start(
            host.loops,
            new InetSocketAddress(InetAddress.getLoopbackAddress(), 0),
            arrays::exports,
            NbdOptions.defaults(host.clock).withUnlisted(arrays::peerExport),
            meters);
  }

  public Optional<ArrayRunner> runner() {
    try {
      return Optional.of(arrays.find(World.ARRAY));
    } catch (Refusal _) {
      return Optional.empty();
    }
  }

  public Optional<ActiveArray> engine() {
    return runner().flatMap(ArrayRunner::active);
  }

  public Optional<Export> export() {
    return arrays.exports().stream().findFirst();
  }

  /** Cuts may overlap, and the link is back when the last has ended. */
  public synchronized void cutLink() {
    cuts++;
    link.cut();
  }

  public synchronized void healLink() {
    if (--cuts == 0) {
      link.heal();
    }
  }

  /** ZooKeeper ends its sessions now, while it still believes in them. */
  public void expireSessions() {
    link.sessions().forEach(world.zooKeeper::expire);
  }

  @Override
  public InetSocketAddress nbdAddress() {
    return nbd.address();
  }

  /** Only a name: the real port is opened when a peer first asks for it. */
  @Override
  public InetSocketAddress adminAddress() {
    return nbd.address();
  }

  @Override
  public SslContext tls() {
    return null;
  }

  @Override
  public ManagedChannel openAdmin(InetSocketAddress address) throws IOException {
    for (NodeRun peer : world.processes()) {
      if (peer.adminAddress().getPort() == address.getPort()) {
        return NettyChannelBuilder.forAddress(peer.openAdminPort()).usePlaintext().build();
      }
    }
    throw Refusal.unavailable("nothing listens on the owner's admin port");
  }

  @Override
  public String toString() {
    return host.name;
  }

  /** A node whose array is refused stays, as one does that also runs another array. */
  void start() {
    try {
      arrays.start();
    } catch (IOException e) {
      world.timeline.note(this + " did not start: " + e.getMessage());
      if (runner().isEmpty()) {
        world.kill(List.of(this), true);
      } else if (!user.isDead()) {
        world.coverage.reached(RecoveryPath.START_REFUSED);
      }
    } catch (InterruptedException e) {
      throw new IllegalStateException(e);
    }
  }

  /** Nobody hears from the dead process again. Its threads unwind in the background. */
  void bury(boolean noticedAtOnce) {
    cutLink();
    host.thaw();
    nbd.close();
    synchronized (this) {
      if (adminPort != null) {
        adminPort.shutdownNow();
      }
    }
    world.storage.bury(user);
    if (noticedAtOnce) {
      expireSessions();
    }
    Thread.startVirtualThread(
        () -> {
          LogWatch.adoptThread(new Timeline());
          arrays.close();
          link.close();
        });
  }

  private synchronized InetSocketAddress openAdminPort() throws IOException {
    if (user.isDead()) {
      throw Refusal.unavailable("nothing listens on the owner's admin port");
    }
    if (adminPort == null) {
      adminPort =
          NettyServerBuilder.forAddress(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0))
              .executor(
                  call ->
                      Thread.startVirtualThread(
                          () -> {
                            LogWatch.adoptThread(world.timeline);
                            call.run();
                          }))
              .addService(admin)
              .build()
              .start();
    }
    return new InetSocketAddress(InetAddress.getLoopbackAddress(), adminPort.getPort());
  }
}
