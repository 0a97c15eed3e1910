package dev.craid.tools.drill.fault;

import dev.craid.md.Superblock;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SetSyncActionRequest;
import dev.craid.proto.SyncAction;
import dev.craid.raid.layout.Layout;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillDisk;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.cluster.LunDefects;
import dev.craid.tools.drill.cluster.TgtServer;
import dev.craid.tools.drill.judge.Sectors;
import dev.craid.tools.drill.observe.StatusMonitor;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Objects;
import java.util.Random;

/** Faults of a disk that must cost no client an error, and need no member replaced or re-added. */
final class PassingFaults {
  private static final int BAD_SECTORS = 100;
  private static final int BLOCK_BYTES = 4096;
  private static final Duration READING_TIME = Duration.ofSeconds(3);
  private static final Duration SLOW_DELAY = Duration.ofMillis(100);

  /** More than the default member timeout. */
  private static final Duration SLOW_TIME = Duration.ofSeconds(18);

  private final FaultContext context;
  private final DrillCluster cluster;
  private final Random random;

  PassingFaults(FaultContext context, Random random) {
    this.context = context;
    this.random = random;
    cluster = context.cluster;
  }

  void badSectors() throws IOException, InterruptedException {
    List<LunDefects> luns = cluster.members().stream().map(disk -> target(disk).defects).toList();
    spoilSectors();
    long spoiltNanos =
        context.injected("bad-sectors", BAD_SECTORS + " on " + luns.size() + " members");
    staysWholeFor(READING_TIME, "bad sectors");
    repair();
    context.tally.toRedundancy.since(spoiltNanos);
    staysWholeFor(Duration.ofSeconds(1), "bad sectors");
    int left = luns.stream().mapToInt(LunDefects::badSectors).sum();
    long failedReads = luns.stream().mapToLong(LunDefects::takeFailedReads).sum();
    if (left > 0 || failedReads == 0) {
      throw new IOException(
          "%d reads met a bad sector, and %d are still bad after a repair"
              .formatted(failedReads, left));
    }
  }

  void slowMember() throws IOException, InterruptedException {
    DrillDisk disk = pick(cluster.members());
    target(disk).link.delay(SLOW_DELAY);
    var _ = context.injected("slow-member", disk.name());
    try {
      staysWholeFor(SLOW_TIME, "being slow");
    } finally {
      target(disk).link.delay(Duration.ZERO);
    }
  }

  void losePath() throws IOException, InterruptedException {
    DrillDisk disk = pick(cluster.members());
    DrillNode node = nodeWithPaths();
    long cutNanos;
    try (var _ = cluster.targetTrouble.begin()) {
      target(disk).defects.cutOff(node);
      cutNanos = context.injected("lose-path", "from " + node.name + " to " + disk.name());
      cluster.await(disk.name() + " to be failed", () -> !isWhole());
      cluster.pause(Duration.ofMillis(random.nextInt(500, 8000)));
      target(disk).defects.reconnect(node);
      context.administer(
          disk.name() + " to come back by itself",
          admin -> isWhole(admin.getArray(FaultContext.ARRAY)));
    }
    context.tally.toRedundancy.since(cutNanos);
  }

  /** No two share a block of the array or a row of the members, so each has a source. */
  private void spoilSectors() throws IOException {
    var byRole = new HashMap<Integer, DrillDisk>();
    for (DrillDisk disk : cluster.members()) {
      Superblock own = disk.superblock().orElseThrow();
      byRole.put(own.role(own.devNumber()), disk);
    }
    Layout layout = Layout.of(cluster.members().getFirst().superblock().orElseThrow());
    var blocks = new HashSet<Long>();
    var rows = new HashSet<Long>();
    for (int spoilt = 0; spoilt < BAD_SECTORS; ) {
      long block = random.nextLong(layout.arraySizeBytes() / BLOCK_BYTES) * BLOCK_BYTES;
      int copy = random.nextInt(layout.copies());
      long row = layout.memberOffsetBytes(block, copy);
      if (blocks.add(block) && rows.add(row)) {
        DrillDisk disk = Objects.requireNonNull(byRole.get(layout.role(block, copy)));
        long dataSector = disk.superblock().orElseThrow().dataOffsetSectors();
        target(disk)
            .defects
            .spoil(dataSector + (row + random.nextInt(BLOCK_BYTES)) / Sectors.BYTES);
        spoilt++;
      }
    }
  }

  private void repair() throws IOException, InterruptedException {
    var request =
        SetSyncActionRequest.newBuilder()
            .setArray(DrillCluster.ARRAY)
            .setAction(SyncAction.SYNC_ACTION_REPAIR)
            .build();
    context.administer("a repair to start", admin -> admin.setSyncAction(request).hasScrub());
    context.awaitIdle();
    context.administer(
        "the repair to finish",
        admin ->
            admin.getArray(FaultContext.ARRAY).getScrub().getState()
                == ScrubState.SCRUB_STATE_FINISHED);
  }

  /** Only the owner of a parity array has the members open. */
  private DrillNode nodeWithPaths() throws IOException {
    DrillNode any = pick(cluster.nodes);
    String owner = any.admin(cluster.patience).getArray(FaultContext.ARRAY).getOwner();
    return owner.isEmpty() ? any : context.node(owner);
  }

  private void staysWholeFor(Duration time, String fault) throws IOException, InterruptedException {
    if (cluster.within(time, () -> !isWhole())) {
      throw new IOException("a member was failed for " + fault);
    }
  }

  private boolean isWhole() {
    return context.freshViews().stream()
        .map(StatusMonitor.NodeView::array)
        .allMatch(PassingFaults::isWhole);
  }

  private static boolean isWhole(Array array) {
    return array.getHealth() == ArrayHealth.ARRAY_HEALTH_OPTIMAL;
  }

  private static TgtServer target(DrillDisk disk) {
    return Objects.requireNonNull(disk.target());
  }

  private <T> T pick(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }
}
