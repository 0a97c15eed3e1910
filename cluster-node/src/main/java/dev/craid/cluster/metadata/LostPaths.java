package dev.craid.cluster.metadata;

import com.google.common.base.Throwables;
import dev.craid.cluster.membership.Peer;
import dev.craid.disk.UnreachableException;
import dev.craid.md.Superblock;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.proto.cluster.ListedMember;
import dev.craid.proto.cluster.LostPath;
import dev.craid.raid.member.FaultyMember;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import java.io.IOException;
import java.util.Optional;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;

/**
 * The note's list of members that were failed for a lost path or a time-out. A failure gets on it
 * if the node that records it saw such a cause, or was lost before it could name any. No operator
 * has then been told that the member is failed, and one that is broken fails again and stays out.
 */
public final class LostPaths {
  private final LiveState live;
  private final Peer self;
  private final Set<UUID> unreachable = ConcurrentHashMap.newKeySet();

  LostPaths(LiveState live, Peer self) {
    this.live = live;
    this.self = self;
  }

  public static Optional<LostPath> of(ArrayNote note, UUID member) {
    return note.getLostPathsList().stream()
        .filter(lost -> lost.getUuid().equals(member.toString()))
        .findFirst();
  }

  public static ArrayNote without(ArrayNote note, UUID member) {
    ArrayNote.Builder rest = note.toBuilder();
    of(note, member).ifPresent(lost -> rest.removeLostPaths(note.getLostPathsList().indexOf(lost)));
    return rest.build();
  }

  /**
   * The listing of an array that starts alone, where a disk that did not answer may be a member.
   */
  public static ArrayNote listingAtStart(
      ArrayNote before, RosterLoader.Loaded loaded, DeviceScanner.Scan scan, Peer self) {
    Roster roster = loaded.roster();
    ArrayNote note = RosterLoader.listing(before, roster);
    boolean someUnreachable = scan.problems().values().stream().anyMatch(LostPaths::isUnreachable);
    for (FaultyMember member : roster.faulty()) {
      if (RosterLoader.working(before).contains(member.uuid())) {
        boolean absent =
            scan.devices().stream()
                .noneMatch(device -> device.superblock().deviceUuid().equals(member.uuid()));
        IOException problem = loaded.unreachable().get(member.uuid());
        // All who had it open have left or are fenced, so it has no writers.
        note =
            isRecorded(roster, member)
                    || (problem == null ? absent && someUnreachable : isUnreachable(problem))
                ? adding(note, member.uuid(), LostPath.newBuilder().setWitness(self.name()))
                : without(note, member.uuid());
      }
    }
    return note;
  }

  /** Keeps the cause for the update that may fail the member. */
  void blame(UUID member, IOException cause) {
    var _ = isUnreachable(cause) ? unreachable.add(member) : unreachable.remove(member);
  }

  void blame(MemberFailure failure) {
    live.roster().on(failure.disk()).ifPresent(member -> blame(member.uuid(), failure));
  }

  /**
   * The note for an update from the roster that it found to the one that it stored. The caller
   * holds the token.
   */
  ArrayNote listing(ArrayNote before, Roster found, Roster next) {
    ArrayNote note = RosterLoader.listing(before, next);
    for (FaultyMember member : next.faulty()) {
      if (RosterLoader.working(before).contains(member.uuid())) {
        note =
            unreachable.contains(member.uuid()) || isRecorded(found, member)
                ? adding(note, member.uuid(), seenHere())
                : without(note, member.uuid());
      }
    }
    for (LostPath lost : before.getLostPathsList()) {
      if (note.getMembersList().stream()
          .map(ListedMember::getUuid)
          .noneMatch(lost.getUuid()::equals)) {
        note = without(note, UUID.fromString(lost.getUuid()));
      }
    }
    unreachable.removeIf(uuid -> next.find(uuid).isEmpty());
    return note;
  }

  /** A member that was kept must not carry its blame into a later failure of another kind. */
  void acquit(MemberDisk disk) {
    live.roster().on(disk).ifPresent(member -> unreachable.remove(member.uuid()));
  }

  /**
   * Of a member that the note has as working: an update was cut short before it named the cause.
   */
  private static boolean isRecorded(Roster found, FaultyMember member) {
    return found.superblock().role(member.number()) == Superblock.ROLE_FAULTY;
  }

  private LostPath.Builder seenHere() {
    LostPath.Builder lost = LostPath.newBuilder().setWitness(self.name());
    lost.putWriters(self.key(), self.card().getBootId());
    for (ArrayView.SlotState slot : live.view().slots().values()) {
      lost.putWriters(slot.holder().key(), slot.holder().card().getBootId());
    }
    return lost;
  }

  private static ArrayNote adding(ArrayNote note, UUID member, LostPath.Builder lost) {
    lost.setUuid(member.toString()).setEvents(note.getEvents());
    of(note, member).ifPresent(last -> lost.setRelapses(last.getRelapses() + 1));
    return without(note, member).toBuilder().addLostPaths(lost).build();
  }

  private static boolean isUnreachable(IOException failure) {
    return Throwables.getCausalChain(failure).stream()
        .anyMatch(UnreachableException.class::isInstance);
  }
}
