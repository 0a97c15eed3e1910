package dev.craid.cluster.metadata;

import dev.craid.disk.BlockingIo;
import dev.craid.lock.LockException;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.proto.cluster.ListedMember;
import dev.craid.raid.member.Assembly;
import dev.craid.raid.member.FaultyMember;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;

/** Reads an array's roster from the superblocks of the members that its note lists. */
public final class RosterLoader {
  /**
   * What the members say.
   *
   * @param unreachable why each listed member that the array still counts on could not be read
   */
  public record Loaded(Roster roster, Map<UUID, IOException> unreachable) {}

  private final UUID array;
  private final OpenMembers members;
  private final MemberMetadata metadata;

  public RosterLoader(UUID array, OpenMembers members, BlockingIo io) {
    this.array = array;
    this.members = members;
    metadata = new MemberMetadata(io);
  }

  /** The members that are in use, or spare. */
  public static Set<UUID> working(ArrayNote note) {
    return note.getMembersList().stream()
        .filter(member -> !member.getFaulty())
        .map(member -> UUID.fromString(member.getUuid()))
        .collect(Collectors.toUnmodifiableSet());
  }

  /** The note with the roster's members and event count. */
  public static ArrayNote listing(ArrayNote note, Roster roster) {
    ArrayNote.Builder listing = note.toBuilder().clearMembers().setEvents(roster.events());
    roster
        .members()
        .forEach(member -> listing.addMembers(listed(member.number(), member.uuid(), false)));
    roster
        .faulty()
        .forEach(member -> listing.addMembers(listed(member.number(), member.uuid(), true)));
    return listing.build();
  }

  /**
   * Reads the given members. Listed members that are not among them, or cannot be read, come back
   * as faulty; but one that {@code fallback} has keeps its last known superblock.
   */
  public Loaded load(ArrayNote note, Set<UUID> toRead, List<Member> fallback) throws IOException {
    var found = new ConcurrentHashMap<UUID, Assembly.Found>();
    var unreachable = new ConcurrentHashMap<UUID, IOException>();
    Waits.forEach(
        toRead,
        uuid ->
            () -> {
              try {
                found.put(uuid, read(uuid));
              } catch (IOException e) {
                if (e instanceof LockException
                    || (e instanceof MemberFailure failure && !failure.isDiskFault())) {
                  throw e;
                }
                unreachable.put(uuid, e);
              }
            });
    if (found.isEmpty()) {
      throw Refusal.precondition("no member can be read: " + reasons(unreachable));
    }
    Set<UUID> working = working(note);
    for (Member known : fallback) {
      if (working.contains(known.uuid())) {
        found.putIfAbsent(known.uuid(), new Assembly.Found(known.disk(), known.stored(), false));
      }
    }
    Roster roster =
        Assembly.of(
            found.values().stream()
                .sorted(Comparator.comparing(each -> each.disk().address()))
                .toList());
    for (ListedMember listed : note.getMembersList()) {
      if (roster.superblock().role(listed.getNumber()) == Superblock.ROLE_FAULTY) {
        unreachable.remove(UUID.fromString(listed.getUuid()));
      }
    }
    return new Loaded(withListedFaulty(roster, note), Map.copyOf(unreachable));
  }

  /** Reads a member's superblock, and checks that the disk is that member and holds all of it. */
  public Assembly.Found read(UUID uuid) throws IOException {
    MemberDisk disk = members.attach(uuid);
    try {
      Superblock own =
          metadata
              .readSuperblock(disk)
              .filter(found -> found.arrayUuid().equals(array) && found.deviceUuid().equals(uuid))
              .orElseThrow(() -> new IOException("its superblock is gone"));
      if (disk.sizeBytes() < own.endSectors() * Member.SECTOR_BYTES) {
        throw new IOException("it is smaller than its superblock says");
      }
      if (own.dataOffsetSectors() * Member.SECTOR_BYTES % disk.blockBytes() != 0) {
        throw new IOException("its data does not start on a block of this disk");
      }
      return new Assembly.Found(disk, own);
    } catch (IOException e) {
      throw MemberFailure.of(disk, e);
    }
  }

  public static String reasons(Map<?, IOException> problems) {
    return problems.values().stream()
        .map(problem -> String.valueOf(problem.getMessage()))
        .sorted()
        .collect(Collectors.joining("; "));
  }

  /** A note that lists nobody is new, so the disks alone say who is faulty. */
  private static Roster withListedFaulty(Roster roster, ArrayNote note) {
    if (note.getMembersCount() == 0) {
      return roster;
    }
    return roster.withFaulty(
        note.getMembersList().stream()
            .map(listed -> new FaultyMember(listed.getNumber(), UUID.fromString(listed.getUuid())))
            .filter(
                listed ->
                    roster
                        .where(
                            member ->
                                member.number() == listed.number()
                                    || member.uuid().equals(listed.uuid()))
                        .isEmpty())
            .toList());
  }

  private static ListedMember listed(int number, UUID uuid, boolean faulty) {
    return ListedMember.newBuilder()
        .setNumber(number)
        .setUuid(uuid.toString())
        .setFaulty(faulty)
        .build();
  }
}
