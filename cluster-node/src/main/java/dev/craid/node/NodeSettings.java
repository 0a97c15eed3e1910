package dev.craid.node;

import java.time.Duration;
import dev.craid.array.NodeConfig;
import dev.craid.disk.IoLoops.Transport;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/**
 * Everything that a node process is told. Addresses are resolved.
 *
 * @param insecure whether it may listen beyond loopback without TLS
 */
public record NodeSettings(
    NodeConfig arrays,
    InetSocketAddress nbd,
    InetSocketAddress admin,
    InetSocketAddress http,
    @Nullable Path tlsDir,
    boolean insecure,
    boolean readOnly,
    Transport transport,
    int loops, Duration poll) {}
