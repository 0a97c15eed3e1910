package dev.craid.cli.server;

import dev.craid.array.session.NodeConfig;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.output.LogSetup;
import dev.craid.cli.value.HostPort;
import dev.craid.cli.value.Names;
import dev.craid.cli.value.Sizes;
import dev.craid.disk.CacheMode;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.disk.open.DeviceList;
import dev.craid.node.NodeDialer;
import dev.craid.node.NodeProcess;
import dev.craid.node.NodeSettings;
import dev.craid.support.error.Refusal;
import dev.craid.support.text.HostName;
import dev.craid.support.text.Text;
import io.netty.channel.epoll.Epoll;
import io.netty.channel.uring.IoUring;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** Runs a node. */
@Command(
    name = "node",
    description = "Assembles the arrays on the given disks, and serves them over NBD.",
    footer = {
      "  craid node --name a --zookeeper 127.0.0.1:2181 '/srv/craid/*.img'",
      "  craid node --config /etc/craid/craid.toml --check-config"
    })
public final class NodeCommand implements Callable<Integer> {
  private static final int MAX_LOOPS = 64;
  private static final int MAX_POLL_MICROS = 10_000;

  enum Io {
    AUTO,
    IO_URING,
    EPOLL,
    NIO
  }

  @Spec CommandSpec spec = CommandSpec.create();

  @Parameters(
      arity = "0..*",
      paramLabel = "MEMBER_OR_GLOB",
      description = "The only disks that it may touch. Quote a glob, so that it finds later disks.")
  List<String> devices = new ArrayList<>();

  @Option(
      names = "--config",
      paramLabel = "FILE",
      description = "TOML with these options as keys. CRAID_NODE_KEY overrides it, and flags both.")
  @Nullable Path config;

  @Option(
      names = "--check-config",
      description = "Prints the effective settings, and starts nothing.")
  boolean checkConfig;

  @Option(
      names = "--name",
      paramLabel = "NAME",
      description = "Unique in the cluster. Default: the host's name")
  @Nullable String name;

  @Option(
      names = "--nbd",
      paramLabel = "HOST:PORT",
      description = "Default: " + HostPort.DEFAULT_NBD)
  InetSocketAddress nbd = HostPort.parse(HostPort.DEFAULT_NBD);

  @Option(
      names = "--admin",
      paramLabel = "HOST:PORT",
      description = "gRPC. Default: " + HostPort.DEFAULT_ADMIN)
  InetSocketAddress admin = HostPort.parse(HostPort.DEFAULT_ADMIN);

  @Option(
      names = "--http",
      paramLabel = "HOST:PORT",
      description = "The status page, metrics and health. Default: " + HostPort.DEFAULT_HTTP)
  InetSocketAddress http = HostPort.parse(HostPort.DEFAULT_HTTP);

  @Option(
      names = "--tls-dir",
      paramLabel = "DIR",
      description =
          "Mutual TLS on every port, from ca-cert.pem, server-cert.pem and server-key.pem.")
  @Nullable Path tlsDir;

  @Option(names = "--insecure", description = "Listens beyond loopback without TLS.")
  boolean insecure;

  @Option(
      names = {"--read-only", "--readonly"},
      description = "Refuses writes from NBD clients.")
  boolean readOnly;

  @Option(
      names = "--accept-stale",
      description = "Starts from members that missed writes, and gives those writes up.")
  boolean acceptStale;

  @Option(
      names = "--start-dirty-degraded",
      description = "Starts parity arrays that crashed and lack a member. Data may be wrong.")
  boolean startDirtyDegraded;

  @Option(
      names = "--devices-handle-discard-safely",
      description = "Lets parity arrays pass discards on to their members.")
  boolean discardsAreSafe;

  @Option(
      names = "--advertise",
      paramLabel = "HOST",
      description =
          "Where other nodes reach this one. Default: the listeners' address, or the host's name")
  @Nullable String advertise;

  @Mixin ZooKeeperOptions zooKeeper = new ZooKeeperOptions();

  @Mixin IscsiFlags iscsi = new IscsiFlags();
  @Mixin FenceOptions fence = new FenceOptions();

  @Option(
      names = "--member-timeout",
      paramLabel = "TIME",
      description =
          "How long a disk may make no progress, while others work, before it is failed. Default: 15s")
  Duration memberTimeout = Duration.ofSeconds(15);

  @Option(
      names = "--no-healing",
      description = "While this node is joined, no member that comes back is re-added by itself.")
  boolean noHealing;

  @Option(
      names = "--cache",
      paramLabel = "none|host",
      description = "host uses the page cache, for nodes that share one kernel. Default: none")
  CacheMode cache = CacheMode.NONE;

  @Option(
      names = "--sync-speed-max",
      paramLabel = "RATE",
      converter = Sizes.Rate.class,
      description = "This node's own cap on syncs, a second. KiB if bare. Default: no limit")
  long syncMaxBytesPerSecond;

  @Option(
      names = "--io",
      paramLabel = "KIND",
      description = "auto, io_uring, epoll or nio. Default: auto")
  Io io = Io.AUTO;

  @Option(
      names = "--loops",
      paramLabel = "N",
      description = "Data-plane threads. Default: half the cores, from 1 to 8")
  int loops = Math.clamp(Runtime.getRuntime().availableProcessors() / 2, 1, 8);

  @Option(
      names = "--poll-micros",
      paramLabel = "N",
      description =
          "How long a busy loop polls before it sleeps; 0 saves CPU. Default: ${DEFAULT-VALUE}")
  int pollMicros = 200;

  @Override
  public Integer call() throws IOException, InterruptedException {
    boolean onlyCheck = checkConfig; // The layers set every field anew.
    var layers = new NodeLayers(spec);
    layers.apply(config, System.getenv());
    if (onlyCheck) {
      NodeSettings settings = settings();
      NodeProcess.check(settings);
      name = settings.arrays().name();
      layers.describe().forEach(line -> spec.commandLine().getOut().println(Text.escape(line)));
      return 0;
    }
    LogSetup.forServer();
    var node = new NodeProcess(settings());
    return Daemon.serve(spec.commandLine(), node::start, node::close);
  }

  public NodeSettings settings() throws IOException {
    if (devices.isEmpty()) {
      throw new ParameterException(
          spec.commandLine(), "list the disks as MEMBER_OR_GLOB, or as devices in a --config file");
    }
    if (name != null && name.isBlank()) {
      throw new ParameterException(
          spec.commandLine(), "the name is empty; give one, or leave it out");
    }
    if (loops < 1 || loops > MAX_LOOPS) {
      throw new ParameterException(spec.commandLine(), "--loops must be from 1 to " + MAX_LOOPS);
    }
    if (pollMicros < 0 || pollMicros > MAX_POLL_MICROS) {
      throw new ParameterException(
          spec.commandLine(), "--poll-micros must be from 0 to " + MAX_POLL_MICROS);
    }
    if (memberTimeout.toMillis() < 100 || memberTimeout.toHours() >= 24) {
      throw new ParameterException(
          spec.commandLine(), "--member-timeout must be from 100ms to a day");
    }
    if (advertise != null
        && !advertise.matches("[\\w.-]+|[\\p{XDigit}.]*:[\\p{XDigit}:.]*:[\\p{XDigit}.]*")) {
      throw new ParameterException(
          spec.commandLine(), "--advertise takes a host's name or address, with no port");
    }
    String hostName = HostName.get();
    var dialer =
        new NodeDialer(
            NodeDialer.advertised(HostPort.resolve(nbd), advertise, hostName),
            NodeDialer.advertised(HostPort.resolve(admin), advertise, hostName),
            ClientCommand.unlessEmpty(tlsDir));
    var arrays =
        new NodeConfig(
            name != null ? name : hostName,
            zooKeeper.settings(),
            DeviceList.of(devices.stream().map(Names::device).toList()),
            cache,
            fence.policy(name != null ? name : hostName),
            memberTimeout,
            syncMaxBytesPerSecond,
            acceptStale,
            startDirtyDegraded,
            discardsAreSafe,
            !noHealing,
            dialer);
    return new NodeSettings(
        arrays,
        HostPort.resolve(nbd),
        HostPort.resolve(admin),
        HostPort.resolve(http),
        ClientCommand.unlessEmpty(tlsDir),
        insecure,
        readOnly,
        transport(),
        loops,
        Duration.ofNanos(pollMicros * 1000L),
        iscsi.over(System.getenv()));
  }

  private Transport transport() throws Refusal {
    return switch (io) {
      case AUTO -> Transport.best();
      case IO_URING -> require(IoUring.isAvailable(), Transport.IO_URING);
      case EPOLL -> require(Epoll.isAvailable(), Transport.EPOLL);
      case NIO -> Transport.NIO;
    };
  }

  private static Transport require(boolean available, Transport transport) throws Refusal {
    if (!available) {
      throw Refusal.precondition(
          transport.name().toLowerCase(Locale.ROOT)
              + " is missing or forbidden here; use --io=auto");
    }
    return transport;
  }
}
