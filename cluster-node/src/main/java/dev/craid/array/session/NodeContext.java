package dev.craid.array.session;

import dev.craid.cluster.membership.ZooKeeperLink;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoops;
import dev.craid.support.events.EventLog;
import dev.craid.support.time.Clock;
import io.micrometer.core.instrument.MeterRegistry;

/** What the arrays of one node share. */
public record NodeContext(
    NodeConfig config,
    Clock clock,
    IoLoops loops,
    BlockingIo io,
    DeviceScanner scanner,
    ZooKeeperLink zookeeper,
    EventLog events,
    MeterRegistry meters) {}
