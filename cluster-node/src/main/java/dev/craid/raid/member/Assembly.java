package dev.craid.raid.member;

import dev.craid.md.Feature;
import dev.craid.md.FormatException;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.UUID;
import java.util.stream.IntStream;

/**
 * Decides what an array is from its members' superblocks.
 *
 * <p>An update writes the members one after another, so a member may be one event behind. It then
 * has the role that the freshest superblock gives it. One that is further behind is stale.
 */
public final class Assembly {
  /**
   * A disk with a superblock of the array.
   *
   * @param reread false if the disk cannot be read now, so that the superblock is an older one
   */
  public record Found(MemberDisk disk, Superblock superblock, boolean reread) {
    public Found(MemberDisk disk, Superblock superblock) {
      this(disk, superblock, true);
    }

    int ownRole() {
      return superblock.role(superblock.devNumber());
    }

    boolean listsAsActive(Found other) {
      return isActive(superblock.role(other.superblock.devNumber()));
    }
  }

  private Assembly() {}

  /** The roster, which may be unusable. Members that cannot take part are listed as faulty. */
  public static Roster of(List<Found> found) throws IOException {
    Found freshest = freshest(found);
    requireSupported(freshest);
    for (Found other : found) {
      requireNotSplit(freshest, other, found);
    }
    Superblock array = freshest.superblock();
    var roster = new Roster(array, Layout.of(array), List.of(), List.of());
    for (Found other : found) {
      if (array.level() == 0 && !Layout.of(other.superblock()).equals(roster.layout())) {
        throw Refusal.precondition(
            "%s and %s differ in size, and craid runs raid0 only on equal members; run this array under Linux"
                .formatted(freshest.disk(), other.disk()));
      }
    }
    var faulty = new ArrayList<FaultyMember>();
    var numbers = new BitSet();
    // Fresher and complete members first: where two claim a number or a role, the first has it.
    for (Found each :
        found.stream()
            .sorted(
                Comparator.comparing((Found one) -> !isComplete(one.superblock()))
                    .thenComparingLong(one -> -one.superblock().events()))
            .toList()) {
      Superblock own = each.superblock();
      boolean outranked =
          found.stream()
              .anyMatch(
                  other ->
                      other.superblock().devNumber() == own.devNumber()
                          && other.superblock().events() > own.events());
      if (outranked || numbers.get(own.devNumber())) {
        continue;
      }
      numbers.set(own.devNumber());
      Optional<Member> member = asMember(each, roster);
      if (member.isPresent()) {
        requireSupported(each);
        roster = roster.with(member.get());
      } else {
        faulty.add(new FaultyMember(own.devNumber(), own.deviceUuid()));
      }
    }
    return roster.withFaulty(faulty);
  }

  /** Refuses two addresses with one member's UUID: nothing tells which of them is current. */
  public static void requireNoTwins(Map<String, Superblock> byAddress) throws Refusal {
    var seen = new HashMap<UUID, String>();
    for (Map.Entry<String, Superblock> disk : new TreeMap<>(byAddress).entrySet()) {
      String twin = seen.put(disk.getValue().deviceUuid(), disk.getKey());
      if (twin != null) {
        throw Refusal.precondition(
            "%s and %s are the same member, or one is a copy of the other; list only one"
                .formatted(twin, disk.getKey()));
      }
    }
  }

  public static boolean isActive(int role) {
    return role < Superblock.ROLE_JOURNAL;
  }

  /** Whether the member, by its own word, held a complete copy when its superblock was written. */
  public static boolean isComplete(Superblock own) {
    return isActive(own.role(own.devNumber()))
        && (!own.has(Feature.RECOVERY_OFFSET)
            || own.recoveryOffsetSectors() == Superblock.MAX_SECTOR);
  }

  /** Whether a former member went on by itself, and so may hold writes that the array lacks. */
  public static boolean ranApart(Superblock own, Roster roster) {
    return isComplete(own)
        && (own.events() >= roster.events()
            || roster.inSync().stream()
                .allMatch(member -> ranWithout(own, member.number(), member.role())));
  }

  /** Whether a member's superblock shows that it went on without the device in the role. */
  private static boolean ranWithout(Superblock own, int number, int role) {
    return own.role(number) == Superblock.ROLE_FAULTY
        || (role < own.raidDisks()
            && IntStream.range(0, own.maxDev()).noneMatch(other -> own.role(other) == role));
  }

  /** Only for those that take part: what a former member holds never blocks the array. */
  private static void requireSupported(Found found) throws Refusal {
    try {
      found.superblock().requireSupported();
    } catch (FormatException e) {
      throw Refusal.precondition(found.disk() + ": " + e.getMessage());
    }
  }

  private static Optional<Member> asMember(Found found, Roster soFar) {
    Superblock array = soFar.superblock();
    Superblock own = found.superblock();
    int role = array.role(own.devNumber());
    Member spare = Member.spare(found.disk(), own);
    if (role == Superblock.ROLE_SPARE) {
      // Linux also gives this role to a member that it has lost.
      boolean usable =
          !isActive(found.ownRole())
              && !own.isJournal()
              && own.dataSizeSectors() >= array.sizeSectors();
      return usable ? Optional.of(spare) : Optional.empty();
    }
    boolean stale = found.reread() && own.events() < array.events() - 1;
    if (role == Superblock.ROLE_JOURNAL) {
      return stale || !own.isJournal() || !array.has(Feature.JOURNAL) || soFar.journal().isPresent()
          ? Optional.empty()
          : Optional.of(Member.journal(found.disk(), own));
    }
    if (role >= array.raidDisks() || stale) {
      return Optional.empty();
    }
    List<Member> holders = soFar.where(member -> member.role() == role);
    if (isComplete(own) && holders.isEmpty()) {
      return Optional.of(spare.withRole(role).inSync());
    }
    Member building =
        own.has(Feature.RECOVERY_OFFSET) && found.ownRole() == role && !isComplete(own)
            ? spare
                .rebuilding(role, own.has(Feature.RECOVERY_BITMAP))
                .withRecoveryOffset(own.recoveryOffsetSectors() * Member.SECTOR_BYTES)
            : spare.rebuilding(role, false);
    if (holders.isEmpty()) {
      return Optional.of(building);
    }
    return holders.size() == 1 && holders.getFirst().isInSync()
        ? Optional.of(building.withState(Member.State.REPLACEMENT))
        : Optional.empty();
  }

  /** Of those with the most events, one that no other of them has failed. */
  private static Found freshest(List<Found> found) {
    long events = found.stream().mapToLong(each -> each.superblock().events()).max().orElseThrow();
    List<Found> newest =
        found.stream().filter(each -> each.superblock().events() == events).toList();
    return newest.stream()
        .min(
            Comparator.comparing(
                    (Found each) ->
                        isActive(each.ownRole())
                            && newest.stream().anyMatch(other -> !other.listsAsActive(each)))
                .thenComparing(each -> !isComplete(each.superblock())))
        .orElseThrow();
  }

  private static void requireNotSplit(Found freshest, Found other, List<Found> all) throws Refusal {
    if (freshest.listsAsActive(other) || !isComplete(other.superblock())) {
      return;
    }
    List<Found> winners =
        all.stream()
            .filter(each -> freshest.listsAsActive(each) && isActive(each.ownRole()))
            .toList();
    // A winner that the other still counts on was with it when it dropped out.
    boolean leftBehind =
        winners.stream()
            .anyMatch(
                each ->
                    !ranWithout(other.superblock(), each.superblock().devNumber(), each.ownRole()));
    if (!leftBehind && !winners.isEmpty()) {
      throw Refusal.precondition(
          ("%s and %s ran apart, and each may hold writes that the other lacks (split brain);"
                  + " erase the half to give up with craid zero-superblock, and add it again later")
              .formatted(freshest.disk(), other.disk()));
    }
  }
}
