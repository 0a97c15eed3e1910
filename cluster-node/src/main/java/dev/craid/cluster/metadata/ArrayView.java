package dev.craid.cluster.metadata;

import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.proto.ScrubState;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.raid.path.PathState;
import dev.craid.support.volume.Extent;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * What one node knows of its array at one moment. Immutable.
 *
 * @param slots what the holder of each bitmap slot has announced, this node included
 * @param suspects members that failed a request here, and await the cluster's decision
 * @param agreed false while some node may not have applied the roster, or the slots are moving
 * @param recovered false while a node that has gone may have left work that nobody has taken over
 */
public record ArrayView(
    Roster roster,
    WriteIntentBitmap bitmap,
    ArrayNote note,
    Map<Integer, SlotState> slots,
    Set<MemberDisk> suspects,
    boolean agreed,
    boolean recovered) {
  /** A bitmap slot's holder, and its last announcement. */
  public record SlotState(Peer holder, SyncInfo sync) {}

  public boolean writesHeld() {
    return !agreed
        || roster.writable().stream().anyMatch(member -> suspects.contains(member.disk()));
  }

  /** Whether no change of members or nodes is under way. */
  public boolean isSettled() {
    return recovered && !writesHeld();
  }

  public boolean resyncPendingAnywhere() {
    return slots.values().stream().anyMatch(slot -> slot.sync().resyncPending());
  }

  /** Whether in-sync copies are equal, apart from the writes of live nodes. */
  public boolean copiesAreEqual() {
    return recovered && !resyncPendingAnywhere();
  }

  public boolean scrubRequested() {
    return note.getScrub().getState() == ScrubState.SCRUB_STATE_RUNNING;
  }

  public boolean hasSyncWork() {
    return resyncPendingAnywhere() || !roster.beingBuilt().isEmpty() || scrubRequested();
  }

  public boolean isIdle() {
    return isSettled()
        && !hasSyncWork()
        && slots.values().stream().allMatch(slot -> slot.sync().isIdle());
  }

  public SyncInfo syncOf(int slot) {
    SlotState state = slots.get(slot);
    return state == null ? SyncInfo.IDLE : state.sync();
  }

  /** Why the slot's sync cannot go on. Empty if it can, or none runs. */
  public String stallOf(SlotState slot) {
    return slot.sync().progress().isRunning()
            && slot.holder().incarnation() == note.getStalledIncarnation()
        ? note.getStallReason()
        : "";
  }

  /** Whether one node at a time runs the array, and the others forward to it. */
  public boolean hasOneOwner() {
    return BitmapArea.allowsOneNode(roster, bitmap.geometry());
  }

  /** Whether a write may be acknowledged once the journal has it. */
  public boolean writesBack() {
    return note.getJournalWriteBack() && roster.journal().isPresent();
  }

  public long stripeCacheBytes() {
    return note.getStripeCacheBytes() == 0
        ? PathState.Caching.DEFAULT_BYTES
        : note.getStripeCacheBytes();
  }

  public List<Extent> suspended() {
    return slots.values().stream()
        .map(slot -> slot.sync().window())
        .filter(window -> !window.isEmpty())
        .toList();
  }
}
