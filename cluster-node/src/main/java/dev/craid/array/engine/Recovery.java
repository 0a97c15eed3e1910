package dev.craid.array.engine;

import dev.craid.array.session.Absence;
import dev.craid.array.session.ArraySession;
import dev.craid.array.sync.SyncWindow;
import dev.craid.cluster.fence.ForeignMarks;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapSlot;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.error.Refusal;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentLinkedQueue;

/**
 * Picks up whatever departed nodes left: a half-done update, a window, a dirty slot. It looks at
 * the disks and the locks, not at who died, so it may run at any time and any number of times.
 */
final class Recovery {
  private final Cluster cluster;
  private final ArrayMetadata metadata;
  private final LiveState live;
  private final SyncWindow window;
  private final BitmapArea area;
  private final EventLog.Source events;

  /** Guarded by the token. */
  private long announcedDepartures;

  Recovery(ArraySession session, BlockingIo io, ArrayMetadata metadata, SyncWindow window) {
    this.metadata = metadata;
    this.window = window;
    cluster = session.cluster();
    events = session.events();
    live = metadata.live();
    announcedDepartures = live.departures();
    area = new BitmapArea(io);
  }

  /** Returns false if a lost node must be fenced first. Its fencing calls for another run. */
  boolean run() throws IOException {
    long departures = live.departures();
    if (cluster.peers().stream().anyMatch(Peer::lost)) {
      return false;
    }
    try (var _ = cluster.token()) {
      if (departures > announcedDepartures) {
        metadata.updateNote(Absence::goingOn);
        announcedDepartures = departures;
      }
      metadata.update(roster -> roster);
      Map<Integer, Peer> holders = cluster.slotHolders();
      if (holders.values().stream().anyMatch(Peer::lost)) {
        return false;
      }
      excludeStrangers();
      List<Integer> vacated =
          live.view().slots().keySet().stream()
              .filter(slot -> slot != cluster.slot() && !holders.containsKey(slot))
              .toList();

      for (int slot = 0; slot < live.view().bitmap().geometry().slots(); slot++) {
        if (slot != cluster.slot() && !holders.containsKey(slot)) {
          takeOver(slot);
        }
      }
      vacated.forEach(live::forgetSlot);
      live.recovered(departures);
      return true;
    }
  }

  /** Whoever fenced a node may have lacked one of the members. So this node looks for itself. */
  private void excludeStrangers() throws IOException {
    Set<Long> partlyFenced = cluster.partlyFencedKeys();
    metadata
        .faults()
        .retryingJob(
            () -> {
              List<Member> members =
                  metadata.roster().where(member -> member.state() != Member.State.SPARE);
              var marked = new ConcurrentLinkedQueue<MemberDisk>();
              Waits.forEach(
                  members,
                  member ->
                      () -> {
                        if (!ForeignMarks.evict(member.disk(), partlyFenced)
                            || !ForeignMarks.exclude(cluster, member.disk())) {
                          marked.add(member.disk());
                        }
                      });
              if (marked.size() == members.size()) {
                throw Refusal.unavailable(
                    "a process that is no node of this cluster has the members open; stop it");
              }
              if (!marked.isEmpty()) {
                throw MemberFailure.of(
                    marked.remove(),
                    new IOException("a process that is no node of this cluster can write to it"));
              }
            });
    cluster.fencedEverywhere(partlyFenced);
  }

  private void takeOver(int slot) throws IOException {
    if (!metadata.roster().hasBitmap()) {
      return;
    }
    WriteIntentBitmap own = live.view().bitmap();
    BitmapArea.SlotReading reading =
        metadata.faults().retrying(() -> area.inspect(metadata.roster(), own.geometry(), slot));
    BitmapSlot left = reading.content();
    if (left.bits().isEmpty() && !reading.metBadSector()) {
      return;
    }
    if (!cluster.tryLockSlot(slot)) {
      throw Refusal.unavailable("the lock of slot %d is still held".formatted(slot));
    }
    try {
      // Our copy is durable, and all nodes know of it, before the other slot is cleared.
      own.merge(left.bits());
      window.announcePending();
      var cleared = new BitmapSlot(left.header(), new BitSet());
      metadata
          .faults()
          .retryingJob(
              () ->
                  area.write(
                      metadata.roster().superblock(), metadata.roster().writable(), slot, cleared));
    } finally {
      cluster.unlockSlot(slot);
    }
    if (left.bits().isEmpty()) {
      return;
    }
    String self = cluster.self().name();
    events.ofNode(
        "Takeover",
        self,
        "%s took over %d dirty chunks from slot %d"
            .formatted(self, left.bits().cardinality(), slot));
  }
}
