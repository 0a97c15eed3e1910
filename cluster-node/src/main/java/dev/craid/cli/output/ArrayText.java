package dev.craid.cli.output;

import dev.craid.cli.value.Durations;
import dev.craid.cli.value.Sizes;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.JournalMode;
import dev.craid.proto.Member;
import dev.craid.proto.MemberState;
import dev.craid.proto.Node;
import dev.craid.proto.NodeState;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.Range;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.Sync;
import dev.craid.proto.SyncAction;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/** An array's state, for people. */
public final class ArrayText {
  private static final int MAX_LOST_LINES = 8;

  private ArrayText() {}

  public static List<String> status(NodeStatus status) {
    var lines = new ArrayList<String>();
    lines.add(
        "Node "
            + status.getNode()
            + (status.getLeaseValid()
                ? ": lease valid"
                : ": no lease, so its clients wait; check that it can reach ZooKeeper"));
    if (status.getArraysCount() == 0) {
      lines.add("No arrays. Make one with 'craid create', then run 'craid assemble ARRAY'.");
    }
    for (Array array : status.getArraysList()) {
      lines.add("");
      lines.add(
          array.getLevel().isEmpty()
              ? array.getName() + ": " + state(array)
              : "%s: %s, %s, %s"
                  .formatted(
                      array.getName(),
                      level(array),
                      Sizes.format(array.getSizeBytes()),
                      state(array)));
      if (!array.getOwner().isEmpty()) {
        boolean journals = array.getJournalMode() != JournalMode.JOURNAL_MODE_UNSPECIFIED;
        lines.add(
            "  owner: "
                + array.getOwner()
                + (journals ? "; journal: " + word(array.getJournalMode()) : ""));
      }
      work(array).forEach(line -> lines.add("  " + line));
      List<String> lost = lost(array);
      lost.stream().limit(MAX_LOST_LINES).forEach(line -> lines.add("  lost: " + line));
      if (lost.size() > MAX_LOST_LINES) {
        lines.add("  lost: more ranges, which 'craid detail %s' lists".formatted(array.getName()));
      }
      advice(array).forEach(line -> lines.add("  " + line));
      if (array.getScrub().getState() != ScrubState.SCRUB_STATE_UNSPECIFIED) {
        lines.add("  " + scrubSummary(array.getScrub()));
      }
      lines.addAll(tables(array, false));
    }
    return lines;
  }

  public static List<String> detail(Array array) {
    var lines = new ArrayList<String>();
    lines.add(array.getName() + ":");
    field(lines, "UUID", array.getUuid());
    field(lines, "Raid Level", array.getLevel());
    field(lines, "Layout", array.getLayout());
    field(
        lines, "Chunk Size", array.getChunkBytes() == 0 ? "" : Sizes.format(array.getChunkBytes()));
    field(lines, "Array Size", exactSize(array.getSizeBytes()));
    field(lines, "Used Dev Size", exactSize(array.getMemberSizeBytes()));
    field(lines, "Raid Devices", array.getRaidDevices());
    field(lines, "Active Devices", count(array, MemberState.MEMBER_STATE_IN_SYNC));
    field(lines, "Failed Devices", count(array, MemberState.MEMBER_STATE_FAULTY));
    field(lines, "Spare Devices", count(array, MemberState.MEMBER_STATE_SPARE));
    field(lines, "State", state(array));
    field(lines, "Owner", array.getOwner());
    field(lines, "Policy", array.getConsistencyPolicy());
    field(
        lines,
        "Journal",
        array.getJournalMode() == JournalMode.JOURNAL_MODE_UNSPECIFIED
            ? ""
            : word(array.getJournalMode()));
    field(
        lines,
        "Stripe Cache",
        array.getStripeCacheBytes() == 0 ? "" : Sizes.format(array.getStripeCacheBytes()));
    field(
        lines,
        "Write Behind",
        array.getBitmap().getWriteBehind() == 0 ? "" : array.getBitmap().getWriteBehind());
    field(lines, "Events", array.getEvents());
    field(lines, "Intent Bitmap", bitmap(array.getBitmap()));
    field(lines, "Cluster Name", array.getBitmap().getClusterName());
    long max = array.getSyncMaxBytesPerSecond();
    field(
        lines,
        "Sync Speed",
        "min %s/s, max %s"
            .formatted(
                Sizes.format(array.getSyncMinBytesPerSecond()),
                max == 0 ? "unlimited" : Sizes.format(max) + "/s"));
    Duration interval = Duration.ofSeconds(array.getScrubIntervalSeconds());
    field(lines, "Scrub Every", interval.isZero() ? "off" : Durations.format(interval));
    work(array).forEach(line -> field(lines, "Sync", line));
    if (array.getScrub().getState() != ScrubState.SCRUB_STATE_UNSPECIFIED) {
      field(lines, "Scrub", scrubSummary(array.getScrub()));
      ranges(array.getScrub()).forEach(line -> field(lines, "Mismatch", line));
    }
    lost(array).forEach(line -> field(lines, "Lost", line));
    advice(array).forEach(line -> field(lines, "Advice", line));
    lines.addAll(tables(array, true));
    return lines;
  }

  /** The state that a change left the array in, and how to follow the sync that it started. */
  public static String outcome(Array array) {
    String text = array.getName() + " is " + state(array);
    return array.getSyncsCount() == 0
        ? text
        : "%s; 'craid wait %s' follows the %s"
            .formatted(text, array.getName(), action(array.getSyncs(0).getAction()));
  }

  /** What 'craid wait' waits for: fences first, then the running sync, then pending ones. */
  static List<String> work(Array array) {
    var lines = new ArrayList<String>();
    for (Node node : array.getNodesList()) {
      if (node.getState() == NodeState.NODE_STATE_AWAITING_FENCE) {
        lines.add(
            "recovery waits until node %s is fenced; if you know that it is off, run 'craid fence-ack %s'"
                .formatted(node.getName(), node.getName()));
      }
    }
    if (array.getFrozen()) {
      lines.add("syncs are frozen; 'craid sync-action " + array.getName() + " idle' thaws them");
    }
    array.getSyncsList().forEach(sync -> lines.add(sync(sync)));
    return lines;
  }

  static String sync(Sync sync) {
    String who =
        action(sync.getAction()) + (sync.getNode().isEmpty() ? "" : " on " + sync.getNode());
    if (sync.getPending()) {
      return who + ": pending";
    }
    String done =
        String.format(
            Locale.ROOT,
            "%s: %.1f%% of %s",
            who,
            Math.floor(1000 * fraction(sync)) / 10,
            Sizes.format(sync.getTotalBytes()));
    if (!sync.getStallReason().isEmpty()) {
      return done + ", and cannot go on: " + sync.getStallReason();
    }
    return sync.getBytesPerSecond() == 0
        ? done
        : "%s, %s/s, %s left"
            .formatted(
                done,
                Sizes.format(sync.getBytesPerSecond()),
                Durations.format(Duration.ofSeconds(sync.getSecondsLeft())));
  }

  static double fraction(Sync sync) {
    return Math.min(1, (double) sync.getDoneBytes() / Math.max(1, sync.getTotalBytes()));
  }

  public static String scrubSummary(Scrub scrub) {
    return "%s %s: %d mismatched sectors"
        .formatted(action(scrub.getAction()), word(scrub.getState()), scrub.getMismatchSectors());
  }

  public static List<String> ranges(Scrub scrub) {
    return ranges(scrub.getMismatchesList());
  }

  /** The array's bytes that are listed as lost, and those that the last scrub could not list. */
  public static List<String> lost(Array array) {
    var lines = new ArrayList<>(ranges(array.getLostRangesList()));
    ranges(array.getScrub().getUnlistedList())
        .forEach(line -> lines.add(line + " (at the last scrub)"));
    return lines;
  }

  private static List<String> ranges(List<Range> ranges) {
    return ranges.stream()
        .map(
            range ->
                "offset %d, length %d".formatted(range.getOffsetBytes(), range.getLengthBytes()))
        .toList();
  }

  public static String state(Array array) {
    String text = word(array.getState());
    if (array.getHealth() != ArrayHealth.ARRAY_HEALTH_UNSPECIFIED) {
      text += ", " + word(array.getHealth());
    }
    if (array.getLostBytes() > 0) {
      text += ", %s lost".formatted(Sizes.format(array.getLostBytes()));
    }
    if (array.getWriteHoleOpen()) {
      text += ", write hole open";
    }
    if (array.getJournalMode() == JournalMode.JOURNAL_MODE_FAILED) {
      text += ", but its journal has failed";
    }
    return array.getReason().isEmpty() ? text : text + " (" + array.getReason() + ")";
  }

  private static List<String> advice(Array array) {
    var lines = new ArrayList<>(adviceOnMembers(array));
    if (array.getWriteHoleOpen()) {
      lines.add(
          "reads of the missing member's blocks fail where a resync was due, and a rebuild lists them as lost; 'craid events' says how to compute them");
    }
    if (array.getLostBytes() > 0) {
      lines.add(
          "reads of the lost ranges fail; restore just those bytes from a backup to mend them");
    } else if (array.getMembersList().stream().anyMatch(member -> member.getBadSectors() > 0)) {
      lines.add(
          "every bad sector has a good source; 'craid repair %s' rewrites them"
              .formatted(array.getName()));
    }
    return lines;
  }

  private static List<String> adviceOnMembers(Array array) {
    List<String> failing =
        array.getMembersList().stream()
            .map(Member::getProblem)
            .filter(problem -> !problem.isEmpty())
            .map(problem -> "the latest request to a member failed: " + problem)
            .toList();
    if (!failing.isEmpty()) {
      return failing;
    }
    if (array.getState() == ArrayState.ARRAY_STATE_STOPPED) {
      return List.of("'craid assemble " + array.getName() + "' starts it on this node");
    }
    if (array.getJournalMode() == JournalMode.JOURNAL_MODE_FAILED) {
      return List.of(
          "the write hole is open; run 'craid add %s MEMBER --journal'".formatted(array.getName()));
    }
    long coming =
        count(array, MemberState.MEMBER_STATE_REBUILDING)
            + count(array, MemberState.MEMBER_STATE_SPARE);
    if (array.getHealth() == ArrayHealth.ARRAY_HEALTH_DEGRADED && coming == 0) {
      return List.of(
          "a copy is missing; run 'craid re-add %s MEMBER' if it is back, or 'craid add %s MEMBER'"
              .formatted(array.getName(), array.getName()));
    }
    return List.of();
  }

  private static List<String> tables(Array array, boolean withUuids) {
    var lines = new ArrayList<String>();
    if (array.getMembersCount() > 0) {
      var members = new Table("NUMBER", "ROLE", "STATE", "MEMBER", withUuids ? "UUID" : "");
      for (Member member : array.getMembersList()) {
        members.row(
            member.getNumber(),
            member.hasRole() ? member.getRole() : "-",
            word(member.getState())
                + (member.getWriteMostly() ? ", write-mostly" : "")
                + (member.getBadSectors() > 0 ? ", bad sectors: " + member.getBadSectors() : ""),
            member.getAddress().isEmpty() ? "(not seen here)" : member.getAddress(),
            withUuids || member.getAddress().isEmpty() ? member.getUuid() : "");
      }
      lines.add("");
      lines.addAll(members.lines("  "));
    }
    if (array.getNodesCount() > 0) {
      var nodes = new Table("NODE", "SLOT", "STATE", "DIRTY CHUNKS");
      for (Node node : array.getNodesList()) {
        nodes.row(
            node.getName(),
            node.hasSlot() ? node.getSlot() : "-",
            word(node.getState()),
            hasBits(array, node) ? node.getDirtyChunks() : "-");
      }
      lines.add("");
      lines.addAll(nodes.lines("  "));
    }
    return lines;
  }

  private static boolean hasBits(Array array, Node node) {
    return array.getBitmap().getKind() != BitmapKind.BITMAP_KIND_NONE
        && (array.getOwner().isEmpty() || node.hasSlot());
  }

  private static String bitmap(Bitmap bitmap) {
    if (bitmap.getChunks() == 0) {
      return word(bitmap.getKind());
    }
    return "%s%s, %d chunks of %s, cleared after %ds"
        .formatted(
            word(bitmap.getKind()),
            bitmap.getKind() == BitmapKind.BITMAP_KIND_CLUSTERED
                ? " with " + bitmap.getSlots() + " slots"
                : "",
            bitmap.getChunks(),
            Sizes.format(bitmap.getChunkBytes()),
            bitmap.getDelaySeconds());
  }

  private static String level(Array array) {
    return (array.getLevel() + " " + array.getLayout()).strip();
  }

  private static String exactSize(long bytes) {
    return bytes / 1024 + " KiB (" + Sizes.format(bytes) + ")";
  }

  private static long count(Array array, MemberState state) {
    return array.getMembersList().stream().filter(member -> member.getState() == state).count();
  }

  private static void field(List<String> lines, String name, Object value) {
    if (!value.toString().isEmpty()) {
      lines.add("%16s : %s".formatted(name, value));
    }
  }

  public static String action(SyncAction action) {
    return action == SyncAction.SYNC_ACTION_RECOVER ? "recovery" : word(action);
  }

  /**
   * MEMBER_STATE_IN_SYNC reads "in-sync": the API's constants start with their type's two words.
   */
  private static String word(Enum<?> constant) {
    String[] parts = constant.name().split("_", 3);
    return parts[parts.length - 1].toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
