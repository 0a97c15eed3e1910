package dev.craid.cluster.metadata;

import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SyncAction;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.FaultyMember;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.events.EventLog;
import dev.craid.support.volume.Extent;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.UUID;
import java.util.function.BiConsumer;

/**
 * Reports what differs between two views. All nodes see the same changes, and so the same events.
 */
public final class ChangeEvents implements BiConsumer<ArrayView, ArrayView> {
  private static final int STEP_PERCENT = 20;

  private final EventLog.Source events;
  private final DeviceScanner scanner;

  public ChangeEvents(EventLog.Source events, DeviceScanner scanner) {
    this.events = events;
    this.scanner = scanner;
  }

  /** The word for a sync in md's {@code sync_action}. */
  public static String word(SyncAction action) {
    return action.name().substring("SYNC_ACTION_".length()).toLowerCase(Locale.ROOT);
  }

  public static String degraded(Roster roster) {
    return "%d of %d members are in sync"
        .formatted(roster.inSync().size(), roster.layout().raidDisks());
  }

  @Override
  public void accept(ArrayView before, ArrayView after) {
    if (!before.roster().equals(after.roster())) {
      members(before.roster(), after.roster());
      shape(before, after);
      badBlocks(before.roster(), after.roster());
    }
    Map<Peer, SyncInfo.Progress> was = progressByNode(before);
    progressByNode(after)
        .forEach(
            (node, progress) ->
                sync(
                    node.name(),
                    Objects.requireNonNullElse(was.remove(node), SyncInfo.Progress.NONE),
                    progress));
    was.forEach((gone, progress) -> sync(gone.name(), progress, SyncInfo.Progress.NONE));
    Scrub scrub = after.note().getScrub();
    if (before.scrubRequested() && !after.scrubRequested()) {
      String end = scrub.getState() == ScrubState.SCRUB_STATE_FINISHED ? "finished" : "aborted";
      events.ofArray(
          "ScrubFinished",
          "%s %s with %d mismatched sectors"
              .formatted(word(scrub.getAction()), end, scrub.getMismatchSectors()));
    }
    String stall = after.note().getStallReason();
    if (!stall.isEmpty() && !stall.equals(before.note().getStallReason())) {
      events.ofArray("SyncStalled", stall);
    }
    if (before.note().getFrozen() != after.note().getFrozen()) {
      boolean frozen = after.note().getFrozen();
      events.ofArray(frozen ? "Frozen" : "Thawed", frozen ? "syncs are paused" : "syncs may run");
    }
  }

  private static Map<Peer, SyncInfo.Progress> progressByNode(ArrayView view) {
    var progress = new HashMap<Peer, SyncInfo.Progress>();
    view.slots().values().forEach(slot -> progress.put(slot.holder(), slot.sync().progress()));
    return progress;
  }

  private void members(Roster before, Roster after) {
    for (Member old : before.members()) {
      if (after.find(old.uuid()).isEmpty()) {
        if (old.state() == Member.State.JOURNAL) {
          ofMember(
              "Fail",
              old.uuid(),
              "is faulty, so the array has no journal and its write hole is open");
        } else if (after.isFaulty(old.uuid())) {
          ofMember(old.isInSync() ? "Fail" : "FailSpare", old.uuid(), "is faulty");
        } else {
          ofMember("MemberRemoved", old.uuid(), "was removed");
        }
      }
    }
    for (FaultyMember old : before.faulty()) {
      if (after.find(old.uuid()).isEmpty() && !after.isFaulty(old.uuid())) {
        ofMember("MemberRemoved", old.uuid(), "was removed");
      }
    }
    for (Member member : after.members()) {
      Optional<Member> old = before.find(member.uuid());
      if (old.isEmpty()) {
        ofMember(
            "MemberAdded",
            member.uuid(),
            member.byBitmap() ? "is back, and gets the chunks that changed" : "was added");
      } else if (member.isInSync() && !old.get().isInSync()) {
        ofMember("SpareActive", member.uuid(), "is in sync");
      }
    }
    if (after.isDegraded()
        && (!before.isDegraded() || after.inSync().size() < before.inSync().size())) {
      events.ofArray("DegradedArray", degraded(after));
    }
  }

  private void badBlocks(Roster before, Roster after) {
    List<Extent> was = LostRanges.of(before);
    List<Extent> now = LostRanges.of(after);
    List<Extent> added = LostRanges.without(now, was);
    List<Extent> mended = LostRanges.without(was, now);
    if (!added.isEmpty()) {
      events.ofArray(
          "DataLost", "no member can give %s of the array".formatted(LostRanges.describe(added)));
    }
    if (!mended.isEmpty()) {
      events.ofArray(
          "DataMended", "%s of the array can be read again".formatted(LostRanges.describe(mended)));
    }
  }

  private void shape(ArrayView before, ArrayView after) {
    Layout layout = after.roster().layout();
    if (!before.bitmap().equals(after.bitmap())
        || before.roster().layout().raidDisks() != layout.raidDisks()) {
      events.ofArray(
          "Reshaped",
          "%d bytes on %d devices, with %d bitmap slots"
              .formatted(
                  layout.arraySizeBytes(),
                  layout.raidDisks(),
                  after.roster().hasBitmap() ? after.bitmap().geometry().slots() : 0));
    }
  }

  private void sync(String node, SyncInfo.Progress before, SyncInfo.Progress after) {
    if (before.action() == after.action()) {
      int step = after.percent() / STEP_PERCENT * STEP_PERCENT;
      if (step > before.percent() && step < 100) {
        events.ofNode(
            "Rebuild" + step,
            node,
            "%s on %s is %d%% done".formatted(word(after.action()), node, step));
      }
      return;
    }
    if (before.isRunning()) {
      events.ofNode(
          "RebuildFinished",
          node,
          "%s on %s has %s"
              .formatted(
                  word(before.action()),
                  node,
                  before.doneBytes() < before.totalBytes()
                      ? "stopped at %d%%".formatted(before.percent())
                      : "finished"));
    }
    if (after.isRunning()) {
      events.ofNode(
          "RebuildStarted", node, "%s on %s has started".formatted(word(after.action()), node));
    }
  }

  private void ofMember(String name, UUID member, String what) {
    String address = scanner.describe(member);
    events.ofMember(name, address, address + " " + what);
  }
}
