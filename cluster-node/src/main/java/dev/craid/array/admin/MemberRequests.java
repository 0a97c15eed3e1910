package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.cluster.metadata.LostPaths;
import dev.craid.md.Uuids;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.member.FaultyMember;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** The admin requests about members. Each decides under the token, so all nodes see one order. */
public final class MemberRequests {
  private final ActiveArray array;
  private final ArrayMetadata metadata;
  private final DeviceScanner scanner;
  private final HotAdd hotAdd;

  MemberRequests(NodeContext node, ArraySession session, ActiveArray array) {
    this.array = array;
    metadata = array.metadata();
    scanner = node.scanner();
    hotAdd = new HotAdd(node, session, array);
  }

  /** A member that is faulty already stays so, even if its path comes back. */
  public void fail(String name) throws IOException {
    try (var _ = array.adminToken()) {
      UUID uuid = identify(name);
      if (metadata.roster().superblock().level() == 0) {
        throw Refusal.precondition(
            "a raid0 cannot do without any member; copy its data off with craid export");
      }
      Optional<Member> member = metadata.roster().find(uuid);
      if (member.isPresent() && !metadata.fail(member.get().disk())) {
        throw Refusal.precondition(
            "%s holds the last in-sync copy of some data; add another member, or use craid replace"
                .formatted(name));
      }
      metadata.updateNote(note -> LostPaths.without(note, uuid));
    }
  }

  public void remove(String name) throws IOException {
    try (var _ = array.adminToken()) {
      List<UUID> named = identifyAll(name);
      // A new disk can have the address of the faulty one that it replaces.
      UUID uuid =
          named.stream().filter(metadata.roster()::isFaulty).findFirst().orElse(named.getFirst());
      Optional<Member> member = metadata.roster().find(uuid);
      if (member.isPresent()) {
        metadata.update(roster -> withoutSpare(roster, member.get(), name));
      }
      metadata.remove(
          member
              .map(spare -> new FaultyMember(spare.number(), uuid))
              .or(
                  () ->
                      metadata.roster().faulty().stream()
                          .filter(faulty -> faulty.uuid().equals(uuid))
                          .findFirst())
              .orElseThrow());
    }
  }

  public void add(String address, boolean force) throws IOException {
    try (var _ = array.adminToken()) {
      if (force || !hasComeBack(address)) {
        hotAdd.add(address, force);
      }
    }
  }

  public void addJournal(String address, boolean force) throws IOException {
    // What the last journal's cache still has would find no room in this one.
    metadata.live().writeOut();
    try (var _ = array.adminToken()) {
      hotAdd.addJournal(address, force);
    }
  }

  public void reAdd(String name) throws IOException {
    try (var _ = array.adminToken()) {
      if (hasComeBack(name)) {
        return;
      }
      Optional<UUID> uuid = Uuids.parse(name);
      String address =
          uuid.isEmpty()
              ? name
              : scanner
                  .find(uuid.get())
                  .orElseThrow(
                      () ->
                          Refusal.notFound("no disk in this node's device list is member " + name));
      hotAdd.reAdd(address);
    }
  }

  /** Builds a spare beside the member, which stays in sync until the copy is complete. */
  public void replace(String name, String with, boolean force) throws IOException {
    try (var _ = array.adminToken()) {
      UUID uuid = identify(name);
      var _ = replaceable(metadata.roster(), uuid, name);
      Optional<UUID> chosen =
          with.isEmpty() ? Optional.empty() : Optional.of(spareFor(with, force));
      metadata.update(
          roster -> {
            Member old = replaceable(roster, uuid, name);
            Member spare =
                roster.spares().stream()
                    .filter(each -> chosen.isEmpty() || chosen.get().equals(each.uuid()))
                    .findFirst()
                    .orElseThrow(
                        () ->
                            Refusal.precondition(
                                chosen.isEmpty()
                                    ? "the array has no spare; name a disk with --with"
                                    : with + " is not a spare"));
            return roster.with(
                spare.rebuilding(old.role(), false).withState(Member.State.REPLACEMENT));
          });
    }
  }

  public void rebuild(String name) throws IOException {
    try (var _ = array.adminToken()) {
      UUID uuid = identify(name);
      metadata.update(
          roster -> {
            Member member = replaceable(roster, uuid, name);
            Roster next = roster.with(member.rebuilding(member.role(), false));
            if (!next.isUsable()) {
              throw Refusal.precondition(
                  "%s holds the last in-sync copy of some data, so there is nothing to rebuild it from"
                      .formatted(name));
            }
            List<Extent> alone = LostRanges.without(LostRanges.of(next), LostRanges.of(roster));
            if (!alone.isEmpty()) {
              throw Refusal.precondition(
                  "%s is the only source of %s, since other members have bad blocks there; run craid repair first"
                      .formatted(name, LostRanges.describe(alone)));
            }
            return next;
          });
    }
  }

  public void setWriteMostly(String name, boolean on) throws IOException {
    try (var _ = array.adminToken()) {
      UUID uuid = identify(name);
      if (metadata.roster().find(uuid).isPresent()
          && metadata.roster().superblock().level() == 1
          && array.view().bitmap().geometry().writeBehind() > 0) {
        requireNoneBehind();
      }
      metadata.update(
          roster -> {
            if (roster.superblock().level() != 1) {
              throw Refusal.precondition("only raid1 has write-mostly members");
            }
            return roster.with(
                roster
                    .find(uuid)
                    .orElseThrow(() -> Refusal.precondition(name + " is faulty"))
                    .withWriteMostly(on));
          });
    }
  }

  /** The flags say which copy a resync reads, so they change only while the copies are equal. */
  private void requireNoneBehind() throws IOException {
    array.syncer().requireNoWork();
    metadata.live().holdWrites();
    try {
      metadata.live().drain(Extent.ALL);
      metadata.flushMembers();
    } catch (IOException e) {
      array.resume(e);
      throw e;
    }
  }

  /** A runbook must not fail because the healer was faster. */
  private boolean hasComeBack(String name) throws IOException {
    return matches(name).stream()
        .filter(uuid -> metadata.roster().find(uuid).isPresent())
        .anyMatch(uuid -> LostPaths.of(array.view().note(), uuid).isPresent());
  }

  private UUID spareFor(String with, boolean force) throws IOException {
    Roster roster = metadata.roster();
    Optional<UUID> listed =
        matches(with).stream().filter(uuid -> roster.find(uuid).isPresent()).findFirst();
    if (listed.isPresent()) {
      return listed.get();
    }
    if (IntStream.range(0, roster.layout().raidDisks()).anyMatch(roster::isVacant)) {
      throw Refusal.precondition(
          "the array lacks a member, which a new disk would become; use craid add first");
    }
    return hotAdd.add(with, force);
  }

  private static Roster withoutSpare(Roster roster, Member spare, String name) throws Refusal {
    if (roster
        .find(spare.uuid())
        .filter(member -> member.state() != Member.State.SPARE)
        .isPresent()) {
      throw Refusal.precondition(
          "%s is an active member; fail it first, or use craid replace".formatted(name));
    }
    // Faulty in the table of roles, or the next assembly would take it for a spare again.
    Roster failed = roster.failing(spare);
    return failed.withSuperblock(failed.superblockWithRoles()).unlisting(spare.uuid());
  }

  private static Member replaceable(Roster roster, UUID uuid, String name) throws Refusal {
    Member member =
        roster
            .find(uuid)
            .filter(Member::isInSync)
            .orElseThrow(() -> Refusal.precondition(name + " is not in sync"));
    if (roster.where(other -> other.role() == member.role()).size() > 1) {
      throw Refusal.precondition(name + " is being replaced already");
    }
    return member;
  }

  private UUID identify(String name) throws IOException {
    return identifyAll(name).getFirst();
  }

  private List<UUID> identifyAll(String name) throws IOException {
    List<UUID> named = matches(name);
    if (named.isEmpty()) {
      throw Refusal.notFound(
          "%s is not a member of %s; craid detail lists them"
              .formatted(name, metadata.roster().name()));
    }
    return named;
  }

  /** The listed members with that UUID or address, working ones first. */
  private List<UUID> matches(String name) throws IOException {
    Optional<UUID> uuid = Uuids.parse(name);
    String address = uuid.isPresent() ? name : scanner.resolve(name).orElse(name);
    Roster roster = metadata.roster();
    return Stream.concat(
            roster
                .where(
                    member ->
                        member.disk().address().equals(address)
                            || uuid.equals(Optional.of(member.uuid())))
                .stream()
                .map(Member::uuid),
            roster.faulty().stream()
                .map(FaultyMember::uuid)
                .filter(
                    each ->
                        scanner.lastAddressOf(each).equals(Optional.of(address))
                            || uuid.equals(Optional.of(each))))
        .toList();
  }
}
