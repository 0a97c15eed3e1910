package dev.craid.cli.server;

import dev.craid.cli.output.LogSetup;
import dev.craid.cli.value.HostPort;
import dev.craid.node.Listeners;
import dev.craid.node.Listeners.Listener;
import dev.craid.node.zookeeper.ZooKeeperConfig;
import dev.craid.node.zookeeper.ZooKeeperConfig.EnsemblePeer;
import dev.craid.node.zookeeper.ZooKeeperProcess;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** Runs one ZooKeeper server. */
@Command(
    name = "zookeeper",
    description = "Runs a ZooKeeper server, alone or in an ensemble.",
    footer = {
      "  craid zookeeper --dir /var/lib/craid/zookeeper",
      "  craid zookeeper --dir /var/lib/craid/zookeeper --listen a:2181 --tls-dir /etc/craid/tls \\",
      "      --id 1 --ensemble a:2888:3888,b:2888:3888,c:2888:3888"
    })
public final class ZooKeeperCommand implements Callable<Integer> {
  private static final Pattern PEER =
      Pattern.compile("(?:(\\d{1,3})=)?(\\[[\\w:.]+]|[\\w.-]+):(\\d+):(\\d+)");

  @Spec CommandSpec spec = CommandSpec.create();

  @Option(
      names = "--listen",
      paramLabel = "HOST:PORT",
      description = "Where nodes connect. Default: " + HostPort.DEFAULT_ZOOKEEPER)
  InetSocketAddress listen = HostPort.parse(HostPort.DEFAULT_ZOOKEEPER);

  @Option(names = "--dir", required = true, paramLabel = "DIR", description = "Holds its data.")
  Path dir = Path.of("");

  @Option(names = "--id", paramLabel = "N", description = "Which server of --ensemble this is.")
  int id;

  @Option(
      names = "--ensemble",
      split = ",",
      paramLabel = "[N=]HOST:PORT:PORT",
      description =
          "Every server, with its quorum and election ports. N counts from 1 if left out.")
  List<String> ensemble = new ArrayList<>();

  @Option(
      names = "--tls-dir",
      paramLabel = "DIR",
      description = "Mutual TLS from ca-cert.pem, server-cert.pem and server-key.pem.")
  @Nullable Path tlsDir;

  @Option(names = "--insecure", description = "Listens beyond loopback without TLS.")
  boolean insecure;

  @Override
  public Integer call() throws IOException, InterruptedException {
    LogSetup.forServer();
    List<EnsemblePeer> peers = peers();
    InetSocketAddress address = HostPort.resolve(listen);
    var listeners = new ArrayList<>(List.of(new Listener("--listen", address)));
    for (EnsemblePeer peer : peers) {
      if (peer.id() == id) {
        for (int port : List.of(peer.quorumPort(), peer.electionPort())) {
          listeners.add(
              new Listener(
                  "--ensemble", HostPort.resolve(HostPort.parse(peer.host() + ":" + port))));
        }
      }
    }
    Listeners.check(listeners, insecure || tlsDir != null);
    var server = new ZooKeeperProcess(new ZooKeeperConfig(address, dir, id, peers, tlsDir));
    return Daemon.serve(spec.commandLine(), server::run, server::stop);
  }

  private List<EnsemblePeer> peers() {
    var peers = new ArrayList<EnsemblePeer>();
    for (String text : ensemble) {
      Matcher peer = PEER.matcher(text);
      if (!peer.matches() || !isPort(peer.group(3)) || !isPort(peer.group(4))) {
        throw usage("'" + text + "' is not [N=]HOST:QUORUM_PORT:ELECTION_PORT");
      }
      int number = peer.group(1) == null ? peers.size() + 1 : Integer.parseInt(peer.group(1));
      if (peers.stream().anyMatch(other -> other.id() == number)) {
        throw usage("--ensemble has two servers with the number " + number);
      }
      peers.add(
          new EnsemblePeer(
              number,
              peer.group(2),
              Integer.parseInt(peer.group(3)),
              Integer.parseInt(peer.group(4))));
    }
    if (peers.isEmpty() ? id != 0 : peers.stream().noneMatch(peer -> peer.id() == id)) {
      throw usage("--id must be the number of one server in --ensemble");
    }
    return peers;
  }

  private static boolean isPort(String digits) {
    return digits.length() <= 5
        && Integer.parseInt(digits) >= 1
        && Integer.parseInt(digits) <= 65_535;
  }

  private ParameterException usage(String message) {
    return new ParameterException(spec.commandLine(), message);
  }
}
