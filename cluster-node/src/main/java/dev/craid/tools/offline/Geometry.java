package dev.craid.tools.offline;

import dev.craid.md.BadBlockPage;
import dev.craid.md.BitmapHeader;
import dev.craid.md.PplArea;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.support.error.Refusal;
import java.util.Optional;

/**
 * How a new array divides its members.
 *
 * <p>The space before the data holds the bitmap at least twice, because a resize writes a new
 * bitmap beside the old one before it switches over. Its last pages are left for a bad-block list.
 */
record Geometry(long dataOffsetBytes, Layout layout, Optional<BitmapHeader> bitmap) {
  static final int BITMAP_START_BYTES = Superblock.OFFSET_BYTES + Superblock.SIZE_BYTES;

  private static final long MIB = 1 << 20;
  private static final long MAX_HEADROOM_BYTES = 128 * MIB;
  private static final int DEFAULT_BITMAP_CHUNK_BYTES = 64 << 20;

  /** The default bitmap chunk doubles until a slot has no more bits than this. */
  private static final int DEFAULT_MAX_CHUNKS = 1 << 20;

  /** Fits the array to its smallest member. */
  static Geometry of(ArraySpec spec, ArrayPlan plan, String smallest, long smallestBytes)
      throws Refusal {
    long leastDataBytes =
        spec.sizeBytes != null ? spec.sizeBytes : Math.max(MIB, plan.leastMemberBytes());
    long leastHeadroomBytes =
        plan.protection().policy() == ArraySpec.Policy.PPL ? MIB + PplArea.DEFAULT_BYTES : MIB;
    requireFits(smallest, smallestBytes, leastHeadroomBytes, leastDataBytes);
    long headroomBytes =
        Math.clamp(smallestBytes / 1024 / MIB * MIB, leastHeadroomBytes, MAX_HEADROOM_BYTES);
    long mostDataBytes = spec.sizeBytes != null ? spec.sizeBytes : smallestBytes - headroomBytes;
    if (mostDataBytes < plan.leastMemberBytes()) {
      throw Refusal.invalid(
          "--size is too small for this layout; use at least %dK"
              .formatted(plan.leastMemberBytes() / 1024));
    }
    // The bitmap's size and the data's depend on each other, so leave room for the largest bitmap.
    int areaBytes =
        bitmap(spec, plan, plan.layoutOn(mostDataBytes)).map(BitmapHeader::areaBytes).orElse(0);
    long dataOffsetBytes =
        Math.max(
            headroomBytes,
            Math.ceilDiv(BITMAP_START_BYTES + 2L * areaBytes + BadBlockPage.ROOM_BYTES, MIB) * MIB);
    requireFits(smallest, smallestBytes, dataOffsetBytes, leastDataBytes);
    Layout layout = plan.layoutOn(Math.min(mostDataBytes, smallestBytes - dataOffsetBytes));
    return new Geometry(dataOffsetBytes, layout, bitmap(spec, plan, layout));
  }

  private static Optional<BitmapHeader> bitmap(ArraySpec spec, ArrayPlan plan, Layout layout)
      throws Refusal {
    if (plan.protection().bitmap() == ArraySpec.Bitmap.NONE) {
      return Optional.empty();
    }
    long sectors = layout.bitmapCoverSectors();
    int chunkBytes =
        spec.bitmapChunkBytes != null
            ? spec.bitmapChunkBytes.intValue()
            : defaultChunkBytes(sectors);
    if (BitmapHeader.chunksFor(sectors, chunkBytes) > BitmapHeader.MAX_CHUNKS) {
      throw Refusal.invalid(
          "the bitmap would have more than %d chunks; use a larger --bitmap-chunk or a smaller --size"
              .formatted(BitmapHeader.MAX_CHUNKS));
    }
    return Optional.of(
        BitmapHeader.create(
                plan.uuid(),
                sectors,
                chunkBytes,
                plan.nodes(),
                plan.clusterName(),
                plan.delaySeconds())
            .withWriteBehind(spec.writeBehind));
  }

  private static int defaultChunkBytes(long sectors) {
    int bytes = DEFAULT_BITMAP_CHUNK_BYTES;
    while (bytes < BitmapHeader.MAX_CHUNK_BYTES
        && BitmapHeader.chunksFor(sectors, bytes) > DEFAULT_MAX_CHUNKS) {
      bytes *= 2;
    }
    return bytes;
  }

  private static void requireFits(
      String member, long memberBytes, long metadataBytes, long dataBytes) throws Refusal {
    if (memberBytes - metadataBytes < dataBytes) {
      throw Refusal.precondition(
          "%s is too small: it has %d KiB, and needs %d KiB for metadata and %d KiB for data; use a larger member"
              .formatted(
                  member, memberBytes / 1024, metadataBytes / 1024, Math.ceilDiv(dataBytes, 1024)));
    }
  }
}
