package dev.craid.array;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.md.BadBlockList;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.support.volume.Extent;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.function.Function;

/** The gauges of a node and its arrays. An array's gauges are NaN unless its engine runs here. */
final class ArrayMeters {
  private final MeterRegistry registry;
  private final Map<UUID, ArrayRunner> runners;

  ArrayMeters(NodeContext node, Map<UUID, ArrayRunner> runners) {
    this.runners = runners;
    registry = node.meters();
    Gauge.builder("craid.lease.valid", () -> node.zookeeper().hasLease() ? 1 : 0)
        .description("Whether this node may start I/O")
        .register(registry);
    node.events()
        .watch(
            event ->
                registry
                    .counter("craid.events", "array", event.getArray(), "event", event.getName())
                    .increment());
  }

  void register(Superblock array) {
    Gauge.builder(
            "craid.array.active",
            () ->
                runner(array).flatMap(ArrayRunner::forwarding).isPresent()
                        || active(array).isPresent()
                    ? 1
                    : 0)
        .description("Whether this node serves the array")
        .tag("array", array.shortName())
        .register(registry);
    ofView(
        array,
        "craid.array.size.bytes",
        "The array's size",
        view -> view.roster().layout().arraySizeBytes());
    ofView(
        array,
        "craid.array.degraded",
        "Roles without an in-sync member",
        view -> view.roster().layout().raidDisks() - view.roster().inSync().size());
    ofView(
        array,
        "craid.array.journal.failed",
        "Whether the array has lost its journal",
        view ->
            view.roster().superblock().has(Feature.JOURNAL) && view.roster().journal().isEmpty()
                ? 1
                : 0);
    ofView(
        array,
        "craid.array.lost.bytes",
        "Bytes of the array that bad blocks have left without a source",
        view -> LostRanges.of(view.roster()).stream().mapToLong(Extent::lengthBytes).sum());
    ofView(
        array,
        "craid.array.bad.block.entries",
        "Entries on the fullest bad-block list, of 512",
        view ->
            view.roster().members().stream()
                .map(member -> member.badBlocks())
                .mapToInt(
                    list -> list.isUnknown() ? BadBlockList.MAX_ENTRIES : list.entries().size())
                .max()
                .orElse(0));
    ofView(
        array,
        "craid.sync.stalled",
        "Whether a sync cannot go on",
        view ->
            view.slots().values().stream().anyMatch(slot -> !view.stallOf(slot).isEmpty()) ? 1 : 0);
    ofView(array, "craid.array.spares", "Spare members", view -> view.roster().spares().size());
    ofView(array, "craid.array.nodes", "Nodes with a bitmap slot", view -> view.slots().size());
    ofView(
        array,
        "craid.bitmap.dirty.chunks",
        "Bits set in this node's slot",
        view -> view.bitmap().dirtyChunks());
    ofView(
        array,
        "craid.sync.pending",
        "Whether a sync runs or is pending on any node",
        view -> view.hasSyncWork() ? 1 : 0);
    ofView(
        array,
        "craid.scrub.mismatch.sectors",
        "Found by the last check or repair",
        view -> view.note().getScrub().getMismatchSectors());
    Gauge.builder(
            "craid.fence.pending",
            () ->
                runner(array).stream()
                    .flatMap(runner -> runner.peers().stream())
                    .filter(Peer::lost)
                    .count())
        .description("Lost nodes that are not yet fenced")
        .tag("array", array.shortName())
        .register(registry);
  }

  private void ofView(
      Superblock array, String name, String description, Function<ArrayView, Number> value) {
    Gauge.builder(
            name, () -> active(array).map(active -> value.apply(active.view())).orElse(Double.NaN))
        .description(description)
        .tag("array", array.shortName())
        .register(registry);
  }

  private Optional<ArrayRunner> runner(Superblock array) {
    return Optional.ofNullable(runners.get(array.arrayUuid()));
  }

  private Optional<ActiveArray> active(Superblock array) {
    return runner(array).flatMap(ArrayRunner::active);
  }
}
