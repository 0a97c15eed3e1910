package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.Feature;
import dev.craid.md.JournalArea;
import dev.craid.md.MemberMetadata;
import dev.craid.md.PplArea;
import dev.craid.md.Signatures;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.DirtyMark;
import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Instant;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.stream.Stream;

/**
 * Makes a new array. Every check, on every member, comes before the first write. Superblocks are
 * written last, so a member that has one also has its bitmap or log.
 */
public final class ArrayCreator {
  private static final long FIRST_EVENT = 1;

  /** What was made. The superblock is that of the first member present. */
  public record Created(Superblock superblock, Layout layout, Optional<BitmapHeader> bitmap) {}

  private record NewMember(BlockDevice disk, Superblock superblock) {}

  private final DiskOpener opener;
  private final BlockingIo io;
  private final MemberMetadata metadata;

  public ArrayCreator(DiskOpener opener, BlockingIo io) {
    this.opener = opener;
    this.io = io;
    metadata = new MemberMetadata(io);
  }

  public Created create(ArraySpec spec) throws IOException {
    ArrayPlan plan = ArrayPlan.of(spec);
    var present =
        Stream.concat(
                spec.members.stream().filter(member -> !member.equals(ArraySpec.MISSING)),
                Stream.ofNullable(spec.journal))
            .toList();
    try (var unused = UnusedMembers.claim(opener, present, spec.staleKeys)) {
      Geometry geometry =
          fit(
              spec,
              plan,
              unused.disks().subList(0, present.size() - (spec.journal == null ? 0 : 1)));
      List<NewMember> members =
          describe(spec, arrayState(spec, plan, geometry), geometry.layout(), unused.disks());
      if (!spec.force) {
        requireBlank(unused.disks());
      }
      for (NewMember member : members) {
        Signatures.wipe(io, member.disk());
      }
      if (geometry.bitmap().isPresent()) {
        for (NewMember member : members) {
          writeBitmap(
              member,
              geometry.bitmap().get().withEvents(FIRST_EVENT),
              isClean(spec, geometry.layout()));
        }
      }
      for (NewMember member : members) {
        writeLog(member);
      }
      for (NewMember member : members) {
        metadata.writeSuperblock(member.disk(), member.superblock());
      }
      verify(members);
      return new Created(members.getFirst().superblock(), geometry.layout(), geometry.bitmap());
    }
  }

  private static Geometry fit(ArraySpec spec, ArrayPlan plan, List<BlockDevice> disks)
      throws IOException {
    String smallest = "";
    long smallestBytes = Long.MAX_VALUE;
    for (BlockDevice disk : disks) {
      long bytes = disk.sizeBytes();
      if (bytes / 512 > Superblock.MAX_MEMBER_SECTORS) {
        throw Refusal.precondition(disk.address() + " is larger than 2 PiB; use a smaller member");
      }
      if (bytes < smallestBytes) {
        smallest = disk.address();
        smallestBytes = bytes;
      }
    }
    return Geometry.of(spec, plan, smallest, smallestBytes);
  }

  private void requireBlank(List<BlockDevice> disks) throws IOException {
    for (BlockDevice disk : disks) {
      Optional<String> content = Signatures.find(io, disk);
      if (content.isPresent()) {
        throw Refusal.precondition(
            "%s already holds %s; add --force to overwrite it"
                .formatted(disk.address(), content.get()));
      }
    }
  }

  /** What all superblocks share. A member's device number is its place in the user's list. */
  private static Superblock arrayState(ArraySpec spec, ArrayPlan plan, Geometry geometry) {
    Instant now = Clock.SYSTEM.now();
    boolean hasBitmap = geometry.bitmap().isPresent();
    Superblock.Builder array =
        Superblock.builder()
            .arrayUuid(plan.uuid())
            .name(plan.name())
            .creationTime(now)
            .updateTime(now)
            .level(plan.level())
            .layout(plan.layout())
            .raidDisks(plan.raidDisks())
            .chunkSectors(plan.chunkSectors())
            .sizeSectors(geometry.layout().memberSizeBytes() / 512)
            .dataOffsetSectors(geometry.dataOffsetBytes() / 512)
            .feature(Feature.BITMAP_OFFSET, hasBitmap)
            .bitmapOffsetSectors(
                hasBitmap ? (Geometry.BITMAP_START_BYTES - Superblock.OFFSET_BYTES) / 512 : 0)
            .feature(Feature.CLUSTERED, plan.nodes() > 0)
            .events(FIRST_EVENT)
            .feature(Feature.JOURNAL, spec.journal != null);
    boolean ppl = plan.protection().policy() == ArraySpec.Policy.PPL;
    if (ppl) {
      array.ppl(
          (Geometry.BITMAP_START_BYTES - Superblock.OFFSET_BYTES) / 512,
          PplArea.DEFAULT_BYTES / 512);
    }
    long dirtyFrom = ppl ? DirtyMark.FIRST_PAGE_SECTORS : 0;
    array.resyncOffsetSectors(isClean(spec, geometry.layout()) ? Superblock.MAX_SECTOR : dirtyFrom);
    if (spec.journal != null) {
      array.role(spec.members.size(), Superblock.ROLE_JOURNAL);
    }
    for (int number = 0; number < spec.members.size(); number++) {
      boolean active =
          number < plan.raidDisks() && !spec.members.get(number).equals(ArraySpec.MISSING);
      array.role(number, active ? number : Superblock.ROLE_SPARE);
    }
    return array.build();
  }

  /** Parity that stands in for a missing member is right by definition. */
  private static boolean isClean(ArraySpec spec, Layout layout) {
    boolean noRedundancy = layout.copies() == 1 && layout.parityDisks() == 0;
    return spec.assumeClean
        || noRedundancy
        || (layout.parityDisks() > 0 && spec.members.contains(ArraySpec.MISSING));
  }

  private static List<NewMember> describe(
      ArraySpec spec, Superblock array, Layout layout, List<BlockDevice> disks) throws IOException {
    var members = new ArrayList<NewMember>();
    // A raid6 that lacks one member has one parity too many for that, so another is built.
    int built =
        layout.parityDisks() == 2
                && !spec.assumeClean
                && Collections.frequency(spec.members, ArraySpec.MISSING) == 1
            ? (spec.members.indexOf(ArraySpec.MISSING) + 1) % layout.raidDisks()
            : -1;
    for (int number = 0; number < spec.members.size(); number++) {
      String address = spec.members.get(number);
      if (address.equals(ArraySpec.MISSING)) {
        continue;
      }
      BlockDevice disk = disks.get(members.size());
      Superblock own =
          array.toBuilder()
              .devNumber(number)
              .deviceUuid(UUID.randomUUID())
              // raid0 takes its size from this, member by member.
              .dataSizeSectors(
                  array.level() == 0
                      ? array.sizeSectors()
                      : disk.sizeBytes() / 4096 * 8 - array.dataOffsetSectors())
              .feature(Feature.RECOVERY_OFFSET, number == built)
              .writeMostly(spec.writeMostly.contains(address))
              .build();
      members.add(new NewMember(disk, own));
    }
    if (spec.journal != null) {
      members.add(journalOn(disks.getLast(), array, spec.members.size()));
    }
    return members;
  }

  private static NewMember journalOn(BlockDevice disk, Superblock array, int number)
      throws IOException {
    long dataOffsetSectors = (1 << 20) / 512;
    long dataSectors =
        Math.min(disk.sizeBytes() / 4096 * 8 - dataOffsetSectors, Superblock.MAX_MEMBER_SECTORS);
    if (dataSectors * 512 < JournalArea.MIN_BYTES) {
      throw Refusal.precondition(
          "%s is too small for a journal; use one of at least %d MiB"
              .formatted(disk.address(), 1 + (JournalArea.MIN_BYTES >> 20)));
    }
    return new NewMember(
        disk,
        array.toBuilder()
            .devNumber(number)
            .deviceUuid(UUID.randomUUID())
            .dataOffsetSectors(dataOffsetSectors)
            .dataSizeSectors(dataSectors)
            .build());
  }

  private void writeLog(NewMember member) throws IOException {
    Superblock own = member.superblock();
    if (own.isJournal()) {
      JournalArea.of(own).clear(io, member.disk());
    } else if (own.hasPpl()) {
      PplArea.of(own).clear(io, member.disk());
      if (own.resyncOffsetSectors() == DirtyMark.FIRST_PAGE_SECTORS) {
        io.writeDurably(member.disk(), own.dataOffsetSectors() * 512, new byte[4096]);
      }
    }
  }

  /** The bits of slot 0 are what makes the first node resync the array. */
  private void writeBitmap(NewMember member, BitmapHeader header, boolean clean)
      throws IOException {
    for (int slot = 0; slot < header.slots(); slot++) {
      BitmapSlot content =
          slot == 0 && !clean ? BitmapSlot.allDirty(header) : new BitmapSlot(header, new BitSet());
      metadata.writeSlot(member.disk(), member.superblock(), slot, content);
    }
  }

  /** Catches two paths to one disk that share no marks, such as a file and its loop device. */
  private void verify(List<NewMember> members) throws IOException {
    for (NewMember member : members) {
      if (!metadata.readSuperblock(member.disk()).equals(Optional.of(member.superblock()))) {
        throw Refusal.precondition(
            member.disk().address()
                + " did not keep its superblock, so the new array is unusable; check that no two members are paths to one disk");
      }
    }
  }
}
