package dev.craid.raid.member;

import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.support.error.Refusal;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.function.Predicate;
import java.util.stream.IntStream;

/**
 * An array's shape and its members' states. Immutable.
 *
 * <p>A role has at most one member that is in sync or rebuilding. It has a replacement only beside
 * a member that is in sync.
 *
 * @param superblock the freshest, for all that is the same on every member
 */
public record Roster(
    Superblock superblock, Layout layout, List<Member> members, List<FaultyMember> faulty) {
  public Roster {
    members =
        members.stream()
            .sorted(
                Comparator.comparingInt(Member::role)
                    .thenComparing(Member::state)
                    .thenComparingInt(Member::number))
            .toList();
    faulty = faulty.stream().sorted(Comparator.comparingInt(FaultyMember::number)).toList();
  }

  public String name() {
    return superblock.shortName();
  }

  public long events() {
    return superblock.events();
  }

  public boolean hasBitmap() {
    return superblock.has(Feature.BITMAP_OFFSET);
  }

  public List<Member> inSync() {
    return where(Member::isInSync);
  }

  public List<Member> writable() {
    return where(Member::isWritable);
  }

  public List<Member> beingBuilt() {
    return where(Member::isBeingBuilt);
  }

  public List<Member> spares() {
    return where(member -> member.state() == Member.State.SPARE);
  }

  public Optional<Member> journal() {
    return members.stream().filter(member -> member.state() == Member.State.JOURNAL).findFirst();
  }

  /** Whether the superblock counts on a journal that is not among the members. */
  public boolean lacksJournal() {
    return journal().isEmpty()
        && superblock.has(Feature.JOURNAL)
        && IntStream.range(0, superblock.maxDev())
            .anyMatch(number -> superblock.role(number) == Superblock.ROLE_JOURNAL);
  }

  public boolean hasParity() {
    return layout.parityDisks() > 0;
  }

  public List<Member> where(Predicate<Member> test) {
    return members.stream().filter(test).toList();
  }

  public Optional<Member> on(MemberDisk disk) {
    return members.stream().filter(member -> member.disk().equals(disk)).findFirst();
  }

  public Optional<Member> find(UUID uuid) {
    return members.stream().filter(member -> member.uuid().equals(uuid)).findFirst();
  }

  public boolean isFaulty(UUID uuid) {
    return faulty.stream().anyMatch(member -> member.uuid().equals(uuid));
  }

  public boolean isVacant(int role) {
    return members.stream().noneMatch(member -> member.role() == role);
  }

  public boolean isDegraded() {
    return inSync().size() < layout.raidDisks();
  }

  /** Whether every block has a copy that is in sync. */
  public boolean isUsable() {
    List<Member> inSync = inSync();
    return layout.covers(role -> inSync.stream().anyMatch(member -> member.role() == role));
  }

  /** The largest block of any member. */
  public int blockBytes() {
    return members.stream().mapToInt(member -> member.disk().blockBytes()).max().orElseThrow();
  }

  /**
   * The writable copies of an offset of the sync layout. The first that is in sync is the source of
   * any resync.
   */
  public List<Copy> copies(long arrayOffset) {
    Layout layout = this.layout.syncLayout();
    var copies = new ArrayList<Copy>();
    for (int copy = 0; copy < layout.copies(); copy++) {
      int role = layout.role(arrayOffset, copy);
      for (Member member : members) {
        if (member.role() == role) {
          copies.add(
              new Copy(
                  member, member.dataOffsetBytes() + layout.memberOffsetBytes(arrayOffset, copy)));
        }
      }
    }
    if (!superblock.has(Feature.CLUSTERED)) {
      copies.sort(
          Comparator.comparing(copy -> copy.member().writeMostly())); // They may lag behind.
    }
    return copies;
  }

  /** Adds the member, or changes the one with its UUID. */
  public Roster with(Member member) {
    var changed = new ArrayList<>(where(other -> !other.uuid().equals(member.uuid())));
    changed.add(member);
    return new Roster(superblock, layout, changed, faulty).unlisting(member.uuid());
  }

  /** Makes the member faulty. Its replacement, if any, becomes an ordinary rebuild. */
  public Roster failing(Member failed) {
    var rest = new ArrayList<Member>();
    for (Member member : where(other -> !other.uuid().equals(failed.uuid()))) {
      boolean succeeds =
          member.state() == Member.State.REPLACEMENT && member.role() == failed.role();
      rest.add(succeeds ? member.withState(Member.State.REBUILDING) : member);
    }
    var listed = new ArrayList<>(faulty);
    listed.add(new FaultyMember(failed.number(), failed.uuid()));
    return new Roster(superblock, layout, rest, listed);
  }

  /** Fails as many of the disks as can go without the loss of a last copy. */
  public Roster failingWherePossible(Collection<MemberDisk> disks) {
    Roster result = this;
    // From the last role, so that the copy which is kept is the one that a resync would read.
    for (Member member : members.reversed()) {
      if (disks.contains(member.disk()) && result.failing(member).isUsable()) {
        result = result.failing(member);
      }
    }
    return result;
  }

  /** Whether all of the disks can go without the loss of a last copy. */
  public boolean canSpare(Collection<MemberDisk> disks) {
    Roster rest = failingWherePossible(disks);
    return disks.stream().allMatch(disk -> rest.on(disk).isEmpty());
  }

  /** Whether a write that was given up can still land on one of the members. */
  public boolean hasWritesOut() {
    return members.stream().anyMatch(member -> member.disk().hasWritesOut());
  }

  /** Forgets a faulty member. */
  public Roster unlisting(UUID uuid) {
    return withFaulty(faulty.stream().filter(member -> !member.uuid().equals(uuid)).toList());
  }

  public Roster withFaulty(List<FaultyMember> listed) {
    return new Roster(superblock, layout, members, listed);
  }

  /** Gives each vacant role to a spare, while there are any. */
  public Roster withSparesActivated() {
    Roster result = this;
    for (int role = 0; role < layout.raidDisks() && !result.spares().isEmpty(); role++) {
      if (result.isVacant(role)) {
        result = result.with(result.spares().getFirst().rebuilding(role, false));
      }
    }
    return result;
  }

  public Roster withSuperblock(Superblock changed) throws Refusal {
    return new Roster(changed, Layout.of(changed), members, faulty);
  }

  /** The superblock with a table of roles that says what this roster does. */
  public Superblock superblockWithRoles() {
    Superblock.Builder table = superblock.toBuilder();
    if (lacksJournal()) {
      table.resyncOffsetSectors(0); // The journal was what let a running array count as clean.
    }
    for (int number = 0; number < superblock.maxDev(); number++) {
      if (superblock.role(number) <= Superblock.ROLE_JOURNAL) {
        table.role(number, Superblock.ROLE_FAULTY);
      }
    }
    faulty.forEach(member -> table.role(member.number(), Superblock.ROLE_FAULTY));
    members.forEach(member -> table.role(member.number(), member.role()));
    return table.build();
  }

  /** Whether every member's superblock already says what this roster does. */
  public boolean isStored() {
    Superblock array = superblockWithRoles();
    return members.stream().allMatch(member -> member.superblockIn(array).equals(member.stored()));
  }

  /** A device number that no listed member has. One that never failed is preferred. */
  public int freeNumber() throws Refusal {
    var taken = new BitSet();
    members.forEach(member -> taken.set(member.number()));
    faulty.forEach(member -> taken.set(member.number()));
    return IntStream.range(0, Superblock.MAX_DEVICES)
        .filter(number -> !taken.get(number))
        .boxed()
        .min(
            Comparator.comparingInt(
                number ->
                    number >= superblock.maxDev()
                        ? 2
                        : superblock.role(number) == Superblock.ROLE_SPARE ? 0 : 1))
        .orElseThrow(
            () -> Refusal.precondition("the array has no device number left; remove a member"));
  }
}
