package dev.craid.raid.bitmap;

import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.FormatException;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.OptionalInt;

/** Reads and writes whole slots. They are read from in-sync members only. */
public final class BitmapArea {
  public static final int DEFAULT_CHUNK_BYTES = 64 << 20;
  public static final int DEFAULT_DELAY_SECONDS = 5;

  private static final int PAGE_SECTORS = 8;
  private static final long SUPERBLOCK_SECTOR = Superblock.OFFSET_BYTES / Member.SECTOR_BYTES;

  /** A slot, and whether a member could not read its copy, which then needs to be written again. */
  public record SlotReading(BitmapSlot content, boolean metBadSector) {}

  private final BlockingIo io;
  private final MemberMetadata metadata;

  public BitmapArea(BlockingIo io) {
    this.io = io;
    metadata = new MemberMetadata(io);
  }

  /** The geometry of all slots. An array without a bitmap gets one for use in memory. */
  public BitmapHeader geometry(Roster roster) throws IOException {
    if (!roster.hasBitmap()) {
      return header(roster, DEFAULT_CHUNK_BYTES, 0, "", DEFAULT_DELAY_SECONDS);
    }
    IOException problem = new IOException("no member is in sync");
    for (Member member : roster.inSync()) {
      try {
        BitmapHeader header =
            metadata.readBitmapHeader(member.disk(), member.superblockIn(roster.superblock()));
        if (header.syncSizeSectors() >= roster.layout().bitmapCoverSectors()) {
          return header;
        }
        problem = new FormatException(member.disk() + ": the bitmap is smaller than the array");
      } catch (IOException e) {
        problem = e;
      }
    }
    if (problem instanceof MemberFailure failure) {
      failure.requireError();
      return new BitmapSalvage(io, roster).geometry().orElseThrow(() -> failure);
    }
    throw problem;
  }

  /** False for the clustered format, and for raid0, which has no state that nodes could share. */
  public static boolean allowsOneNode(Roster roster, BitmapHeader geometry) {
    return !geometry.clustered() && roster.superblock().level() != 0;
  }

  public static void requireSlotCount(int slots) throws Refusal {
    if (slots < 2 || slots > BitmapHeader.MAX_NODES) {
      throw Refusal.invalid(
          "a clustered bitmap has from 2 to %d slots".formatted(BitmapHeader.MAX_NODES));
    }
  }

  /** A header for the roster's size, with the chunk doubled until the bits are few enough. */
  public static BitmapHeader header(
      Roster roster, int chunkBytes, int nodes, String clusterName, int delaySeconds) {
    long coverSectors = roster.layout().bitmapCoverSectors();
    int chunk = chunkBytes;
    while (BitmapHeader.chunksFor(coverSectors, chunk) > BitmapHeader.MAX_CHUNKS
        && chunk < BitmapHeader.MAX_CHUNK_BYTES) {
      chunk *= 2;
    }
    return BitmapHeader.create(
        roster.superblock().arrayUuid(), coverSectors, chunk, nodes, clusterName, delaySeconds);
  }

  /** A bit counts if any in-sync member has it: a crash can come between their writes. */
  public BitmapSlot read(Roster roster, BitmapHeader geometry, int slot) throws IOException {
    return inspect(roster, geometry, slot).content();
  }

  public SlotReading inspect(Roster roster, BitmapHeader geometry, int slot) throws IOException {
    var copies = new ArrayList<BitmapSlot>();
    for (Member member : roster.inSync()) {
      try {
        copies.add(
            metadata.readSlot(
                member.disk(), member.superblockIn(roster.superblock()), geometry, slot));
      } catch (MemberFailure failure) {
        failure.requireError();
      }
    }
    boolean metBadSector = copies.size() < roster.inSync().size();
    if (copies.isEmpty()) {
      copies.add(new BitmapSalvage(io, roster).slot(geometry, slot));
    }
    return new SlotReading(union(copies.getFirst().header(), copies), metBadSector);
  }

  /** A node's own slot. */
  public BitmapSlot own(Roster roster, int slot) throws IOException {
    BitmapHeader geometry = geometry(roster);
    return roster.hasBitmap()
        ? read(roster, geometry, slot)
        : new BitmapSlot(geometry, new BitSet());
  }

  /** The same, but all dirty if writes may have happened that no bit records. */
  public BitmapSlot ownAtAssembly(Roster roster, int slot) throws IOException {
    BitmapSlot own = own(roster, slot);
    boolean unrecorded =
        roster.hasBitmap()
            ? !own.header().clustered() && own.header().events() < roster.events()
            : DirtyMark.inSyncBytes(roster) != DirtyMark.ALL_BYTES;
    return unrecorded ? BitmapSlot.allDirty(own.header()) : own;
  }

  /** All slots as one. */
  public BitmapSlot gather(Roster roster, BitmapHeader geometry) throws IOException {
    return union(geometry, readAll(roster, geometry));
  }

  public List<BitmapSlot> readAll(Roster roster, BitmapHeader geometry) throws IOException {
    var slots = new ArrayList<BitmapSlot>();
    for (int slot = 0; slot < geometry.slots(); slot++) {
      slots.add(read(roster, geometry, slot));
    }
    return slots;
  }

  /** Durable on return, at the place that the array's superblock names. */
  public void write(Superblock array, List<Member> members, int slot, BitmapSlot content)
      throws IOException {
    Waits.forEach(
        members,
        member ->
            () -> metadata.writeSlot(member.disk(), member.superblockIn(array), slot, content));
  }

  public void writeAll(Superblock array, List<Member> members, List<BitmapSlot> slots)
      throws IOException {
    for (int slot = 0; slot < slots.size(); slot++) {
      write(array, members, slot, slots.get(slot));
    }
  }

  /**
   * A bitmap offset for a new area that overlaps neither the present one nor a bad-block log. A
   * change of geometry writes the new area there, and then switches over with the superblocks.
   */
  public static OptionalInt freeOffsetSectors(Roster roster, BitmapHeader present, int areaBytes) {
    record Span(long start, long end) {}
    var used = new ArrayList<Span>();
    used.add(new Span(0, PAGE_SECTORS));
    if (roster.hasBitmap()) {
      long start = roster.superblock().bitmapOffsetSectors();
      used.add(new Span(start, start + present.areaBytes() / Member.SECTOR_BYTES));
    }
    long limit = Integer.MAX_VALUE;
    for (Member member : roster.members()) {
      Superblock own = member.stored();
      limit = Math.min(limit, own.dataOffsetSectors() - SUPERBLOCK_SECTOR);
      if (own.bblogOffsetSectors() > 0) {
        long start = own.bblogOffsetSectors();
        used.add(new Span(start, start + own.bblogSizeSectors()));
      }
    }
    long sectors = areaBytes / Member.SECTOR_BYTES;
    long lastStart = limit - sectors;
    return used.stream()
        .mapToLong(span -> Math.ceilDiv(span.end(), PAGE_SECTORS) * PAGE_SECTORS)
        .filter(start -> start <= lastStart)
        .filter(
            start ->
                used.stream()
                    .allMatch(span -> span.end() <= start || start + sectors <= span.start()))
        .mapToInt(Math::toIntExact)
        .min();
  }

  private static BitmapSlot union(BitmapHeader base, List<BitmapSlot> slots) {
    var bits = new BitSet();
    long events = 0;
    long eventsCleared = 0;
    for (BitmapSlot slot : slots) {
      bits.or(slot.bits());
      events = Math.max(events, slot.header().events());
      eventsCleared = Math.max(eventsCleared, slot.header().eventsCleared());
    }
    return new BitmapSlot(
        base.withEvents(events).withEventsCleared(eventsCleared).withStale(false), bits);
  }
}
