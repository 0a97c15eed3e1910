package dev.craid.array;

import dev.craid.array.admin.GrowRequests;
import dev.craid.array.engine.BitmapDaemon;
import dev.craid.array.session.NodeConfig;
import dev.craid.array.session.NodeContext;
import dev.craid.array.sync.SyncRates;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapHeader;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.md.Uuids;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.Bitmap;
import dev.craid.proto.JournalMode;
import dev.craid.proto.MemberState;
import dev.craid.proto.Node;
import dev.craid.proto.NodeState;
import dev.craid.proto.Range;
import dev.craid.proto.Sync;
import dev.craid.proto.SyncAction;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.FaultyMember;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Bounded;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * An array's state in the admin API's terms. It asks ZooKeeper nothing, so it answers in an outage.
 */
final class ArrayReport {
  private static final Duration SLOT_READ_LIMIT = Duration.ofSeconds(1);
  private static final int MAX_DIRTY_RANGES = 256;
  private static final int MAX_LOST_RANGES = 1000;

  private ArrayReport() {}

  static Array of(NodeContext node, Superblock identity, Phase phase) {
    Array.Builder array =
        Array.newBuilder()
            .setName(identity.shortName())
            .setUuid(Uuids.mdadm(identity.arrayUuid()))
            .setState(phase.state())
            .setReason(phase.reason());
    if (phase instanceof Phase.Refused) {
      array.setHealth(ArrayHealth.ARRAY_HEALTH_UNUSABLE);
    }
    ArrayView view = phase instanceof Phase.Active active ? active.array().view() : null;
    if (view != null) {
      addShape(array, view);
      addProtection(array, view, node.config());
      addMembers(array, view.roster(), node.scanner());
      addLost(array, view.roster());
      array.setWriteHoleOpen(!view.bitmap().unsynced().holes().isEmpty());
      addSyncs(array, view, node.config());
    }
    if (phase instanceof Phase.Standby standby) {
      array.setOwner(standby.forwarding().owner().name());
    }
    if (phase instanceof Phase.InCluster in) {
      Cluster cluster = in.session().cluster();
      Stream.concat(Stream.of(cluster.self()), cluster.peers().stream())
          .sorted(Comparator.comparing(Peer::name))
          .forEach(peer -> array.addNodes(node(cluster, node.io(), peer, view)));
    }
    return array.build();
  }

  private static void addShape(Array.Builder array, ArrayView view) {
    Roster roster = view.roster();
    Layout layout = roster.layout();
    array
        .setHealth(
            roster.isDegraded()
                ? ArrayHealth.ARRAY_HEALTH_DEGRADED
                : ArrayHealth.ARRAY_HEALTH_OPTIMAL)
        .setLevel(layout.levelName())
        .setLayout(layout.layoutName())
        .setSizeBytes(layout.arraySizeBytes())
        .setMemberSizeBytes(layout.memberSizeBytes())
        .setChunkBytes(layout.chunkBytes())
        .setRaidDevices(layout.raidDisks())
        .setEvents(roster.events())
        .setRecovering(!view.isSettled());
    BitmapHeader geometry = view.bitmap().geometry();
    Bitmap.Builder bitmap = array.getBitmapBuilder().setKind(GrowRequests.kindOf(roster, geometry));
    if (roster.hasBitmap()) {
      bitmap
          .setSlots(geometry.slots())
          .setChunkBytes(geometry.chunkBytes())
          .setChunks(geometry.chunks())
          .setDelaySeconds(BitmapDaemon.delaySeconds(view))
          .setWriteBehind(geometry.writeBehind())
          .setClusterName(geometry.clusterName());
    }
  }

  private static void addProtection(Array.Builder array, ArrayView view, NodeConfig config) {
    Roster roster = view.roster();
    Superblock superblock = roster.superblock();
    if (view.hasOneOwner()) {
      array.setOwner(config.name());
    }
    if (roster.hasParity()) {
      array.setStripeCacheBytes(view.stripeCacheBytes());
    }
    if (superblock.has(Feature.JOURNAL)) {
      JournalMode mode =
          view.writesBack()
              ? JournalMode.JOURNAL_MODE_WRITE_BACK
              : JournalMode.JOURNAL_MODE_WRITE_THROUGH;
      array.setJournalMode(roster.journal().isPresent() ? mode : JournalMode.JOURNAL_MODE_FAILED);
    }
    array.setConsistencyPolicy(
        array.getJournalMode() == JournalMode.JOURNAL_MODE_FAILED
            ? "resync"
            : superblock.consistencyPolicy());
  }

  private static void addMembers(Array.Builder array, Roster roster, DeviceScanner scanner) {
    for (Member member : roster.members()) {
      var entry =
          array
              .addMembersBuilder()
              .setNumber(member.number())
              .setUuid(Uuids.mdadm(member.uuid()))
              .setAddress(member.disk().address())
              .setProblem(member.disk().problem())
              .setWriteMostly(member.writeMostly())
              .setDataOffsetBytes(member.dataOffsetBytes())
              .setRecoveryOffsetBytes(member.isWritable() ? member.recoveryOffsetBytes() : 0)
              .setState(
                  switch (member.state()) {
                    case IN_SYNC -> MemberState.MEMBER_STATE_IN_SYNC;
                    case REBUILDING -> MemberState.MEMBER_STATE_REBUILDING;
                    case REPLACEMENT -> MemberState.MEMBER_STATE_REPLACEMENT;
                    case JOURNAL -> MemberState.MEMBER_STATE_JOURNAL;
                    case SPARE -> MemberState.MEMBER_STATE_SPARE;
                  });
      if (member.isWritable()) {
        entry.setRole(member.role());
      }
      if (!member.badBlocks().isUnknown()) {
        entry
            .setBadSectors(member.badBlocks().sectors())
            .setBadBlockEntries(member.badBlocks().entries().size());
      }
    }
    for (FaultyMember member : roster.faulty()) {
      array
          .addMembersBuilder()
          .setNumber(member.number())
          .setUuid(Uuids.mdadm(member.uuid()))
          .setAddress(scanner.lastAddressOf(member.uuid()).orElse(""))
          .setState(MemberState.MEMBER_STATE_FAULTY);
    }
  }

  private static void addLost(Array.Builder array, Roster roster) {
    List<Extent> lost = LostRanges.of(roster);
    array.setLostBytes(lost.stream().mapToLong(Extent::lengthBytes).sum());
    lost.stream()
        .limit(MAX_LOST_RANGES)
        .forEach(
            range ->
                array
                    .addLostRangesBuilder()
                    .setOffsetBytes(range.startBytes())
                    .setLengthBytes(range.lengthBytes()));
  }

  private static void addSyncs(Array.Builder array, ArrayView view, NodeConfig config) {
    SyncRates rates = SyncRates.of(view.note(), config.syncMaxBytesPerSecond());
    array
        .setFrozen(view.note().getFrozen())
        .setScrubIntervalSeconds(view.note().getScrubIntervalSeconds())
        .setSyncMinBytesPerSecond(rates.minBytesPerSecond())
        .setSyncMaxBytesPerSecond(rates.maxBytesPerSecond());
    if (view.note().hasScrub()) {
      array.setScrub(view.note().getScrub());
    }
    Collection<ArrayView.SlotState> slots = new TreeMap<>(view.slots()).values();
    slots.stream()
        .filter(slot -> slot.sync().progress().isRunning())
        .forEach(slot -> array.addSyncs(running(slot).setStallReason(view.stallOf(slot))));
    Set<SyncAction> running =
        array.getSyncsList().stream().map(Sync::getAction).collect(Collectors.toSet());
    for (ArrayView.SlotState slot : slots) {
      if (slot.sync().resyncPending()
          && slot.sync().progress().action() != SyncAction.SYNC_ACTION_RESYNC) {
        array.addSyncs(pending(SyncAction.SYNC_ACTION_RESYNC).setNode(slot.holder().name()));
      }
    }
    if (!view.roster().beingBuilt().isEmpty()
        && !running.contains(SyncAction.SYNC_ACTION_RECOVER)) {
      array.addSyncs(pending(SyncAction.SYNC_ACTION_RECOVER));
    }
    if (view.scrubRequested() && !running.contains(view.note().getScrub().getAction())) {
      array.addSyncs(pending(view.note().getScrub().getAction()));
    }
  }

  private static Sync.Builder pending(SyncAction action) {
    return Sync.newBuilder().setAction(action).setPending(true);
  }

  private static Sync.Builder running(ArrayView.SlotState slot) {
    SyncInfo.Progress progress = slot.sync().progress();
    Extent window = slot.sync().window();
    return Sync.newBuilder()
        .setAction(progress.action())
        .setNode(slot.holder().name())
        .setDoneBytes(progress.doneBytes())
        .setTotalBytes(progress.totalBytes())
        .setBytesPerSecond(progress.bytesPerSecond())
        .setSecondsLeft(
            progress.bytesPerSecond() == 0
                ? 0
                : Math.ceilDiv(
                    progress.totalBytes() - progress.doneBytes(), progress.bytesPerSecond()))
        .setWindow(
            Range.newBuilder()
                .setOffsetBytes(window.startBytes())
                .setLengthBytes(window.lengthBytes()));
  }

  private static Node.Builder node(
      Cluster cluster, BlockingIo io, Peer peer, @Nullable ArrayView view) {
    Node.Builder node =
        Node.newBuilder()
            .setName(peer.name())
            .setIncarnation(peer.incarnation())
            .setState(
                peer.lost() ? NodeState.NODE_STATE_AWAITING_FENCE : NodeState.NODE_STATE_LIVE);
    if (view != null) {
      view.slots()
          .forEach(
              (slot, state) -> {
                if (state.holder().incarnation() == peer.incarnation()) {
                  addSlot(node, cluster, io, view, slot);
                }
              });
    }
    return node;
  }

  private static void addSlot(
      Node.Builder node, Cluster cluster, BlockingIo io, ArrayView view, int slot) {
    node.setSlot(slot);
    boolean own = slot == cluster.slot();
    int ownChunks = view.bitmap().dirtyChunks();
    if (!view.roster().hasBitmap() || (own && ownChunks == 0)) {
      return;
    }
    BitSet bits = readSlot(cluster, io, view, slot);
    node.setDirtyChunks(own ? ownChunks : bits.cardinality())
        .addAllDirtyRanges(
            dirtyRanges(
                bits,
                view.bitmap().geometry().chunkBytes(),
                view.roster().layout().syncLayout().arraySizeBytes()));
  }

  /** The runs of dirty cells. A cell is one chunk, or as many as keep the runs within the limit. */
  static List<Range> dirtyRanges(BitSet bits, long chunkBytes, long sizeBytes) {
    int chunks = Math.toIntExact(Math.ceilDiv(sizeBytes, chunkBytes));
    int cellChunks = Math.ceilDiv(chunks, 2 * MAX_DIRTY_RANGES);
    var cells = new BitSet();
    for (int chunk = bits.nextSetBit(0); chunk >= 0 && chunk < chunks; ) {
      int cell = chunk / cellChunks;
      cells.set(cell);
      chunk = bits.nextSetBit((cell + 1) * cellChunks);
    }
    var ranges = new ArrayList<Range>();
    long cellBytes = cellChunks * chunkBytes;
    for (int first = cells.nextSetBit(0); first >= 0; ) {
      int end = cells.nextClearBit(first);
      ranges.add(
          Range.newBuilder()
              .setOffsetBytes(first * cellBytes)
              .setLengthBytes(Math.min(end * cellBytes, sizeBytes) - first * cellBytes)
              .build());
      first = cells.nextSetBit(end);
    }
    return ranges;
  }

  private static BitSet readSlot(Cluster cluster, BlockingIo io, ArrayView view, int slot) {
    if (!cluster.lease().isValid() || slot >= view.bitmap().geometry().slots()) {
      return new BitSet();
    }
    try {
      var area = new BitmapArea(io);
      return Bounded.call(
              cluster.clock(),
              "a bitmap",
              SLOT_READ_LIMIT,
              () -> area.read(view.roster(), view.bitmap().geometry(), slot))
          .bits();
    } catch (IOException _) {
      return new BitSet(); // The status is needed most when a disk does not answer.
    }
  }
}
