package dev.craid.node.zookeeper;

import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * One server's settings.
 *
 * @param ensemble every server, this one included; empty for a lone server
 * @param tlsDir holds ca-cert.pem, server-cert.pem and server-key.pem
 */
public record ZooKeeperConfig(
    InetSocketAddress listen,
    Path dir,
    int id,
    List<EnsemblePeer> ensemble,
    @Nullable Path tlsDir) {

  /** A server of the ensemble. The host is a name, or an IPv6 address in brackets. */
  public record EnsemblePeer(int id, String host, int quorumPort, int electionPort) {}
}
