package dev.craid.node.status;

import static dev.craid.node.status.Finding.Severity.ACT;
import static dev.craid.node.status.Finding.Severity.BUSY;
import static dev.craid.node.status.Finding.Severity.DOWN;
import static dev.craid.node.status.Finding.Severity.IDLE;
import static dev.craid.node.status.Finding.Severity.SAFE;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.ArrayState;
import dev.craid.proto.JournalMode;
import dev.craid.proto.Member;
import dev.craid.proto.MemberState;
import dev.craid.proto.Node;
import dev.craid.proto.NodeState;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.Sync;
import dev.craid.proto.SyncAction;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.support.volume.Extent;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Judges a node's status. "Safe" is said only where there is nothing else to say. */
final class Findings {
  private static final Pattern PLAIN_WORD = Pattern.compile("[\\w@%+=:,./-]+");

  private final List<Finding> found = new ArrayList<>();

  private Findings() {}

  /** At least one, the most urgent first. */
  static List<Finding> of(NodeStatus status) {
    var findings = new Findings();
    findings.judge(status);
    return findings.found.stream().distinct().sorted(Comparator.comparing(Finding::level)).toList();
  }

  private void judge(NodeStatus status) {
    if (!status.getLeaseValid()) {
      add(
          DOWN,
          "Clients wait: this node is out of touch with ZooKeeper",
          "Acknowledged writes are safe on the members. Check ZooKeeper and the network to it."
              + " Until then, what this node knows of the others may be out of date.");
    }
    if (status.getArraysCount() == 0) {
      add(
          IDLE,
          "This node has no array",
          "Make one with craid create on members in its device list, then assemble it.",
          "craid assemble ARRAY");
    }
    status.getArraysList().forEach(this::judge);
    if (found.isEmpty()) {
      add(SAFE, "Your data is safe", "Every member that holds data is in sync. Nothing to do.");
    }
  }

  private void judge(Array array) {
    String name = array.getName();
    for (Node node : array.getNodesList()) {
      if (node.getState() == NodeState.NODE_STATE_AWAITING_FENCE) {
        add(
            ACT,
            node.getName() + " is lost, and recovery waits until it is fenced",
            "Acknowledged writes are safe. If this lasts, power that node off, and only then"
                + " vouch for it:",
            command("fence-ack", node.getName()));
      }
    }
    switch (array.getState()) {
      case ARRAY_STATE_ACTIVE -> judgeActive(array);
      case ARRAY_STATE_JOINING ->
          add(DOWN, "Clients wait: this node is joining " + name, array.getReason());
      case ARRAY_STATE_STANDBY ->
          add(
              ACT,
              "This node cannot reach the owner of " + name,
              "Acknowledged writes are safe. If %s is lost, another node takes over by itself. Otherwise check its --admin and --advertise."
                  .formatted(array.getOwner()));
      default -> {
        boolean stopped = array.getState() == ArrayState.ARRAY_STATE_STOPPED;
        add(
            stopped ? IDLE : DOWN,
            name + (stopped ? " is stopped on this node" : " cannot run on this node"),
            stopped ? "To serve it again:" : array.getReason() + ". Once that is mended:",
            command("assemble", name));
      }
    }
  }

  private void judgeActive(Array array) {
    String name = array.getName();
    judgeBadBlocks(array);
    if (array.getWriteHoleOpen()) {
      add(
          DOWN,
          "The write hole of %s is open".formatted(array.getName()),
          "Reads of the missing member's blocks fail where a resync was due, and a rebuild lists"
              + " them as lost. The events say how to compute them all the same:",
          "craid events");
    }
    if (array.getHealth() != ArrayHealth.ARRAY_HEALTH_OPTIMAL) {
      judgeDegraded(array);
    }
    for (Member member : array.getMembersList()) {
      if (!member.getProblem().isEmpty()) {
        add(
            ACT,
            "The latest request to a member of %s failed".formatted(name),
            member.getProblem() + ". Clients may get errors until that disk is mended.");
      }
    }
    if (array.getLevel().equals("raid0")) {
      add(IDLE, name + " has no redundancy", "It is a raid0: the loss of any member loses it.");
    }
    if (array.getJournalMode() == JournalMode.JOURNAL_MODE_FAILED) {
      add(
          ACT,
          name + " has lost its journal",
          "All data is there, but a crash and a failed member together may damage it. Add a journal:",
          command("add", name, "MEMBER") + " --journal");
    }
    if (array.getRecovering()) {
      add(
          BUSY,
          name + " is recovering from a change of nodes or members",
          "Writes may pause until all nodes agree. Acknowledged writes are safe.");
    }
    Optional<String> stall =
        array.getSyncsList().stream()
            .map(Sync::getStallReason)
            .filter(reason -> !reason.isEmpty())
            .findFirst();
    if (stall.isPresent()) {
      add(ACT, "A sync of %s cannot go on".formatted(name), stall.get() + ".");
    } else if (array.getFrozen() && array.getSyncsCount() > 0) {
      add(
          ACT,
          name + " needs a sync, but syncs are frozen",
          "Let them run:",
          command("sync-action", name, "idle"));
    } else if (array.getSyncsList().stream()
        .anyMatch(sync -> sync.getAction() == SyncAction.SYNC_ACTION_RESYNC)) {
      add(
          BUSY,
          name + " is resyncing, and acknowledged writes are safe",
          "Copies may differ in the dirty chunks, and are being made equal. Nothing to do.");
    }
    if (array.getScrub().getAction() == SyncAction.SYNC_ACTION_CHECK
        && array.getScrub().getMismatchSectors() > 0) {
      add(
          ACT,
          "The copies of %s differ in %d sectors"
              .formatted(name, array.getScrub().getMismatchSectors()),
          "A check found this. Look for a failing disk first: a repair makes the copies equal, but"
              + " cannot tell which is right.",
          command("repair", name));
    }
  }

  private void judgeBadBlocks(Array array) {
    String name = array.getName();
    List<Extent> lost =
        Stream.concat(
                array.getLostRangesList().stream(), array.getScrub().getUnlistedList().stream())
            .map(
                range ->
                    new Extent(
                        range.getOffsetBytes(), range.getOffsetBytes() + range.getLengthBytes()))
            .toList();
    if (!lost.isEmpty()) {
      add(
          DOWN,
          name + " has lost data to bad blocks",
          "No member can give %s of the array. Restore just those from a backup. This lists every range:"
              .formatted(LostRanges.describe(lost)),
          command("detail", name));
    } else if (array.getMembersList().stream().anyMatch(member -> member.getBadSectors() > 0)) {
      add(
          ACT,
          "A member of %s has bad blocks".formatted(name),
          "The other members have their data. Rewrite them:",
          command("repair", name));
    }
  }

  private void judgeDegraded(Array array) {
    String name = array.getName();
    long inSync = members(array, MemberState.MEMBER_STATE_IN_SYNC).count();
    long rebuilding = members(array, MemberState.MEMBER_STATE_REBUILDING).count();
    String headline =
        "%s is degraded: %d of %d members in sync".formatted(name, inSync, array.getRaidDevices());
    String risk =
        array.getLostBytes() > 0 || array.getWriteHoleOpen()
            ? "One more failure may lose the rest of its data. "
            : "All data is there, but one more failure may lose it. ";
    Optional<Member> faulty = members(array, MemberState.MEMBER_STATE_FAULTY).findFirst();
    if (inSync + rebuilding >= array.getRaidDevices()) {
      add(BUSY, headline, risk + "Keep the members running until the rebuild ends.");
    } else if (faulty.isPresent()) {
      Member member = faulty.get();
      add(
          ACT,
          headline,
          risk + "Add a new disk with craid add, or if the faulty one works again:",
          command(
              "re-add",
              name,
              member.getAddress().isEmpty() ? member.getUuid() : member.getAddress()));
    } else {
      add(ACT, headline, risk + "Add a disk:", command("add", name, "MEMBER"));
    }
  }

  private static Stream<Member> members(Array array, MemberState state) {
    return array.getMembersList().stream().filter(member -> member.getState() == state);
  }

  /** People paste these into a shell, so a name must stay one word, and never become an option. */
  private static String command(String verb, String... arguments) {
    boolean dashed = Stream.of(arguments).anyMatch(argument -> argument.startsWith("-"));
    return Stream.of(arguments)
        .map(word -> PLAIN_WORD.matcher(word).matches() ? word : quoted(word))
        .collect(Collectors.joining(" ", "craid " + verb + (dashed ? " -- " : " "), ""));
  }

  private static String quoted(String word) {
    return "'" + word.replace("'", "'\\''") + "'";
  }

  private void add(Finding.Severity level, String headline, String advice) {
    add(level, headline, advice, "");
  }

  private void add(Finding.Severity level, String headline, String advice, String command) {
    found.add(new Finding(level, headline, advice, command));
  }
}
