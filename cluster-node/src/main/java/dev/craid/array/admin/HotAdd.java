package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.engine.DiskChecks;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.fence.ForeignMarks;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.OpenMembers;
import dev.craid.cluster.metadata.SuperblockRepair;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Message;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BadBlockList;
import dev.craid.md.BadBlockPage;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.Feature;
import dev.craid.md.FormatException;
import dev.craid.md.JournalArea;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Signatures;
import dev.craid.md.Superblock;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.Assembly;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.BitSet;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.UUID;

/**
 * Takes a disk into a running array. The caller holds the token throughout.
 *
 * <p>Until every node has found the disk, only its superblock is written, and that is put back if
 * one objects.
 */
public final class HotAdd {
  private final NodeContext node;
  private final ActiveArray array;
  private final ArraySession session;
  private final Cluster cluster;
  private final ArrayMetadata metadata;
  private final BlockingIo io;
  private final MemberMetadata disks;
  private final BitmapArea area;

  HotAdd(NodeContext node, ArraySession session, ActiveArray array) {
    this.node = node;
    this.array = array;
    this.session = session;
    cluster = session.cluster();
    metadata = array.metadata();
    io = node.io();
    disks = new MemberMetadata(io);
    area = new BitmapArea(io);
  }

  /** A former member is re-added, unless forced. Returns the member's UUID. */
  UUID add(String address, boolean force) throws IOException {
    if (metadata.roster().superblock().level() == 0) {
      throw Refusal.precondition("raid0 has nothing to rebuild a member from, and so no spares");
    }
    MemberDisk disk = open(address);
    try {
      Optional<Superblock> former = formerSuperblock(disk, force);
      if (former.isPresent() && !force) {
        return readmit(disk, former.get());
      }
      requireBlank(disk, force);
      Member spare = newSpare(disk, UUID.randomUUID(), metadata.roster().freeNumber());
      return admit(spare, new Message.NewDisk(spare.uuid(), spare.number()), former);
    } finally {
      closeUnlessMember(disk);
    }
  }

  /** A former journal may come back, but with an empty log: the array has gone on without it. */
  void addJournal(String address, boolean force) throws IOException {
    Roster roster = metadata.roster();
    if (!roster.superblock().has(Feature.JOURNAL) || roster.journal().isPresent()) {
      throw Refusal.precondition("a journal can be added only in place of one that has failed");
    }
    MemberDisk disk = open(address);
    try {
      Optional<Superblock> former = formerSuperblock(disk, force);
      requireBlank(disk, force || former.filter(Superblock::isJournal).isPresent());
      int number = roster.freeNumber();
      Superblock own =
          blankSuperblock(
                  disk, UUID.randomUUID(), number, JournalArea.MIN_BYTES / Member.SECTOR_BYTES)
              .role(number, Superblock.ROLE_JOURNAL)
              .build();
      admit(Member.journal(disk, own), new Message.NewDisk(own.deviceUuid(), number), former);
    } finally {
      closeUnlessMember(disk);
    }
  }

  void reAdd(String address) throws IOException {
    MemberDisk disk = open(address);
    try {
      readmit(
          disk,
          formerSuperblock(disk, false)
              .orElseThrow(
                  () ->
                      Refusal.precondition(
                          "%s was never a member of %s; use craid add"
                              .formatted(disk, metadata.roster().name()))));
    } finally {
      closeUnlessMember(disk);
    }
  }

  private UUID readmit(MemberDisk disk, Superblock own) throws IOException {
    Roster roster = metadata.roster();
    own.requireSupported();
    OpenMembers.recognise(own.deviceUuid(), disk); // Its path may flap while it comes back.
    if (own.isJournal()) {
      throw Refusal.precondition(disk + " was the array's journal; use craid add --journal");
    }
    if (Assembly.ranApart(own, roster)) {
      throw Refusal.precondition(
          disk
              + " ran apart from the array, and may hold writes that it lacks; craid add --force overwrites them");
    }
    int number = own.devNumber();
    boolean numberFree =
        roster.where(member -> member.number() == number).isEmpty()
            && roster.faulty().stream()
                .allMatch(
                    member -> member.number() != number || member.uuid().equals(own.deviceUuid()));
    Member member =
        numberFree && onlyLacksDirtyChunks(disk, own, roster)
            ? Member.spare(disk, own).rebuilding(own.role(number), true)
            : newSpare(disk, own.deviceUuid(), numberFree ? number : roster.freeNumber());
    return admit(member, new Message.ReAdd(member.uuid(), member.number()), Optional.of(own));
  }

  private boolean onlyLacksDirtyChunks(MemberDisk disk, Superblock own, Roster roster)
      throws IOException {
    int role = own.role(own.devNumber());
    BitmapHeader geometry = metadata.live().view().bitmap().geometry();
    return roster.hasBitmap()
        && role < roster.layout().raidDisks()
        && roster.isVacant(role)
        && (Assembly.isComplete(own) || own.has(Feature.RECOVERY_BITMAP))
        && own.sizeSectors() == roster.superblock().sizeSectors()
        && disk.sizeBytes() >= (own.dataOffsetSectors() + own.sizeSectors()) * Member.SECTOR_BYTES
        && own.dataOffsetSectors()
            >= roster.members().stream()
                .mapToLong(member -> member.stored().dataOffsetSectors())
                .min()
                .orElseThrow()
        && roster.inSync().stream().anyMatch(member -> own.role(member.number()) == member.role())
        && own.events()
            >= metadata
                .faults()
                .retrying(() -> area.gather(metadata.roster(), geometry))
                .header()
                .eventsCleared();
  }

  private UUID admit(Member member, Message request, Optional<Superblock> former)
      throws IOException {
    MemberDisk disk = member.disk();
    session.members().adopt(member.uuid(), disk);
    requireUnused(disk);
    byte[] original = SuperblockRepair.pageOf(io, disk).orElseGet(member.stored()::toBytes);
    if (!member.byBitmap()) {
      disks.writeSuperblock(disk, member.stored());
    }
    OpenMembers.recognise(member.uuid(), disk);
    cluster.broadcast(request);
    try {
      List<String> objectors = objectors(disk);
      if (!objectors.isEmpty()) {
        io.writeDurably(disk, Superblock.OFFSET_BYTES, original);
        throw new Refusal(
            Refusal.Code.ABORTED,
            "%s cannot use %s, so nothing was added; make the disk reachable there, and put it in the device list"
                .formatted(String.join(", ", objectors), disk));
      }
      if (!member.byBitmap()) {
        prepareSpare(member);
      }
    } catch (IOException e) {
      // Peers let go of the disk, and take no-new-dev again, at the next update.
      array.resume(e);
      throw e;
    }
    Roster next =
        metadata.update(
            roster -> {
              Roster listed = former.map(own -> roster.unlisting(own.deviceUuid())).orElse(roster);
              // The update may have given the role to a spare.
              return listed.with(
                  member.byBitmap() && !roster.isVacant(member.role())
                      ? Member.spare(disk, member.stored())
                      : member);
            });
    if (next.find(member.uuid()).isEmpty()) {
      throw Refusal.precondition(disk + " failed as soon as it was added");
    }
    return member.uuid();
  }

  /** A running node's mark on a disk outside the array means a request that still hangs there. */
  private void requireUnused(MemberDisk disk) throws IOException {
    ForeignMarks.requireNone(cluster, disk);
    Set<Long> keys = disk.ask(() -> disk.marks().otherKeys());
    for (Peer peer : cluster.slotHolders().values()) {
      if (keys.contains(peer.key()) && !ForeignMarks.evict(disk, Set.of(peer.key()))) {
        throw Refusal.precondition(
            "%s still has a request out on %s; try again when the disk answers"
                .formatted(peer.name(), disk));
      }
    }
  }

  /** Those that said no, and those that found some other disk with this UUID. */
  private List<String> objectors(MemberDisk disk) throws IOException {
    var names = new TreeSet<>(cluster.objectors());
    if (disk.marks().reachAllHosts()) {
      Set<Long> keys = disk.ask(() -> disk.marks().otherKeys());
      cluster.slotHolders().values().stream()
          .filter(peer -> !keys.contains(peer.key()))
          .forEach(peer -> names.add(peer.name()));
    }
    return List.copyOf(names);
  }

  private void prepareSpare(Member spare) throws IOException {
    Signatures.wipe(io, spare.disk());
    disks.writeSuperblock(spare.disk(), spare.stored());
    if (spare.stored().isJournal()) {
      JournalArea.of(spare.stored()).clear(io, spare.disk());
    }
    ArrayView view = metadata.live().view();
    if (view.roster().hasBitmap()) {
      var empty = new BitmapSlot(view.bitmap().geometry(), new BitSet());
      area.writeAll(
          view.roster().superblock(),
          List.of(spare),
          Collections.nCopies(empty.header().slots(), empty));
    }
  }

  private void requireBlank(MemberDisk disk, boolean force) throws IOException {
    Optional<String> content = force ? Optional.empty() : Signatures.find(io, disk);
    if (content.isPresent()) {
      throw Refusal.precondition(
          "%s holds %s; use --force to overwrite it".formatted(disk, content.get()));
    }
  }

  private Member newSpare(MemberDisk disk, UUID uuid, int number) throws IOException {
    return Member.spare(
        disk,
        blankSuperblock(disk, uuid, number, metadata.roster().superblock().sizeSectors()).build());
  }

  /** With no events, it can never pass for the array's. */
  private Superblock.Builder blankSuperblock(
      MemberDisk disk, UUID uuid, int number, long leastSectors) throws IOException {
    Roster roster = metadata.roster();
    Superblock model = roster.inSync().getFirst().superblockIn(roster.superblock());
    long dataSectors = disk.sizeBytes() / Member.SECTOR_BYTES - model.dataOffsetSectors();
    if (dataSectors < leastSectors) {
      throw Refusal.precondition(
          "%s is too small: it has %d bytes, and a member needs %d"
              .formatted(
                  disk,
                  disk.sizeBytes(),
                  (model.dataOffsetSectors() + leastSectors) * Member.SECTOR_BYTES));
    }
    return model.toBuilder()
        .deviceUuid(uuid)
        .devNumber(number)
        .role(number, Superblock.ROLE_SPARE)
        .dataSizeSectors(dataSectors)
        .writeMostly(false)
        .badBlocks(new BadBlockPage(BadBlockList.EMPTY, 0))
        .bblogOffsetSectors(0)
        .bblogSizeSectors(0)
        .events(0);
  }

  private MemberDisk open(String address) throws IOException {
    String listed =
        node.scanner()
            .resolve(address)
            .orElseThrow(
                () ->
                    new Refusal(
                        Refusal.Code.PERMISSION_DENIED,
                        "%s is not in the device list of %s; start the node with it, or with a glob that matches it"
                            .formatted(address, cluster.self().name())));
    MemberDisk disk = session.members().openUnmarked(listed);
    try {
      DiskChecks.requireFit(metadata.roster(), disk, node.config().fence());
      if (metadata.roster().members().stream()
          .anyMatch(member -> member.disk().marks().scope().equals(disk.marks().scope()))) {
        throw alreadyMember(disk);
      }
      return disk;
    } catch (Refusal e) {
      disk.close();
      throw e;
    }
  }

  private Optional<Superblock> formerSuperblock(MemberDisk disk, boolean force) throws IOException {
    Optional<Superblock> own;
    try {
      own =
          disks.readSuperblock(disk).filter(found -> found.arrayUuid().equals(session.arrayUuid()));
    } catch (FormatException _) {
      return Optional.empty(); // Still a signature, so it takes --force.
    } catch (MemberFailure failure) {
      if (!SuperblockRepair.mayMend(failure)) {
        throw failure;
      } else if (force) {
        return Optional.empty();
      }
      throw Refusal.precondition(
          "the superblock cannot be read (%s); if the disk holds nothing else, craid add --force rebuilds it"
              .formatted(failure.getMessage()));
    }
    if (own.flatMap(found -> metadata.roster().find(found.deviceUuid())).isPresent()) {
      throw alreadyMember(disk);
    }
    return own;
  }

  private Refusal alreadyMember(MemberDisk disk) {
    return Refusal.precondition(
        "%s is a member of %s already".formatted(disk, metadata.roster().name()));
  }

  private void closeUnlessMember(MemberDisk disk) {
    if (metadata.roster().on(disk).isEmpty()) {
      session.members().retainOnly(metadata.roster());
      disk.close();
    }
  }
}
