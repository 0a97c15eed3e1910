package dev.craid.raid.bitmap;

import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.Feature;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.BitSet;
import java.util.OptionalInt;
import java.util.stream.IntStream;

/**
 * Gives an array a bitmap of another geometry. The new area is written beside the old one, and each
 * superblock then switches to it in one write, so a crash at any point finds a whole bitmap.
 */
public final class BitmapMove {
  private final BitmapArea area;
  private final Roster before;
  private final BitmapHeader present;
  private final Roster after;
  private final BitmapHeader geometry;

  /** Finds room for the wanted geometry, with larger chunks if need be. Writes nothing. */
  public BitmapMove(
      BitmapArea area, Roster before, BitmapHeader present, Roster resized, BitmapHeader wanted)
      throws Refusal {
    this.area = area;
    this.before = before;
    this.present = present;
    BitmapHeader fitting = wanted;
    OptionalInt offset = BitmapArea.freeOffsetSectors(before, present, fitting.areaBytes());
    while (offset.isEmpty()) {
      if (fitting.slotBytes() == BitmapHeader.slotBytesFor(1)
          || fitting.chunkBytes() == BitmapHeader.MAX_CHUNK_BYTES) {
        throw Refusal.precondition(
            "the members have no room before their data for a second bitmap of %d bytes; use fewer slots"
                .formatted(fitting.areaBytes()));
      }
      fitting =
          BitmapArea.header(
              resized,
              fitting.chunkBytes() * 2,
              wanted.nodes(),
              wanted.clusterName(),
              wanted.delaySeconds());
      offset = BitmapArea.freeOffsetSectors(before, present, fitting.areaBytes());
    }
    geometry = fitting;
    after =
        resized.withSuperblock(
            resized.superblock().toBuilder()
                .feature(Feature.BITMAP_OFFSET, true)
                .feature(Feature.CLUSTERED, geometry.clustered())
                .bitmapOffsetSectors(offset.getAsInt())
                .build());
  }

  /**
   * Writes the new area, with the bits of all old slots and of {@code dirtyFromBytes} onwards in
   * one slot. Nobody may be writing. Returns the roster whose superblocks will make it count.
   */
  public Roster write(int slot, long dirtyFromBytes) throws IOException {
    var bits = new BitSet();
    // A member that left earlier can come back by bitmap only if the bits still tell all it lacks.
    long eventsCleared = before.events() + 1;
    if (before.hasBitmap()) {
      BitmapSlot old = area.gather(before, present);
      old.bits().stream()
          .forEach(
              chunk ->
                  mark(
                      bits,
                      (long) chunk * present.chunkBytes(),
                      (chunk + 1L) * present.chunkBytes()));
      if (before.superblock().sizeSectors() == after.superblock().sizeSectors()) {
        eventsCleared = old.header().eventsCleared();
      }
    }
    mark(bits, dirtyFromBytes, Long.MAX_VALUE);
    BitmapHeader header = geometry.withEvents(before.events() + 1).withEventsCleared(eventsCleared);
    area.writeAll(
        after.superblock(),
        after.members(),
        IntStream.range(0, geometry.slots())
            .mapToObj(each -> new BitmapSlot(header, each == slot ? bits : new BitSet()))
            .toList());
    return after;
  }

  private void mark(BitSet bits, long startBytes, long endBytes) {
    long end = Math.min(endBytes, after.layout().syncLayout().arraySizeBytes());
    if (startBytes < end) {
      bits.set(
          (int) (startBytes / geometry.chunkBytes()),
          (int) Math.ceilDiv(end, geometry.chunkBytes()));
    }
  }
}
