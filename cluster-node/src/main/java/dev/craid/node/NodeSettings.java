package dev.craid.node;

import dev.craid.array.session.NodeConfig;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.disk.iscsi.IscsiOptions;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * Everything that a node process is told. Addresses are resolved.
 *
 * @param insecure whether it may listen beyond loopback without TLS
 * @param poll how long a busy loop polls before it sleeps
 * @param iscsi null leaves them to the environment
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
    int loops,
    Duration poll,
    @Nullable IscsiOptions iscsi) {}
