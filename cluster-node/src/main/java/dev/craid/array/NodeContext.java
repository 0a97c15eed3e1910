package dev.craid.array;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoops;
import dev.craid.events.EventLog;
import dev.craid.metadata.DeviceScanner;
import io.micrometer.core.instrument.MeterRegistry;

/** What the arrays of one node share. */
record NodeContext(
    NodeConfig config,
    IoLoops loops,
    BlockingIo io,
    DeviceScanner scanner,
    ZooKeeperLink zookeeper,
    EventLog events,
    MeterRegistry meters) {}
