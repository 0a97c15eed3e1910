package dev.craid.md;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.UUID;
import java.util.function.Consumer;

/**
 * The 256 bytes that start each slot of a write-intent bitmap: version 4 (plain, one slot) or 5
 * (clustered, one slot for each node). Immutable; fields that craid does not use are kept.
 */
public final class BitmapHeader {
  public static final int SIZE_BYTES = 256;
  public static final int CLUSTER_NAME_BYTES = 64;
  public static final int MAX_NODES = 64;
  public static final int MAX_WRITE_BEHIND = 16_383;
  public static final int MAX_CHUNK_BYTES = 1 << 30;

  /** Bounds a slot at 1 MiB of bits: four times the most that mdadm chooses by itself. */
  public static final int MAX_CHUNKS = 1 << 23;

  private static final int MAGIC_VALUE = 0x6d746962;
  private static final int PLAIN_VERSION = 4;
  private static final int CLUSTERED_VERSION = 5;
  private static final int STALE_FLAG = 1 << 1;
  private static final int SLOT_ALIGNMENT_BYTES = 4096;

  // Byte offsets of the little-endian fields.
  private static final int MAGIC = 0;
  private static final int VERSION = 4;
  private static final int ARRAY_UUID = 8;
  private static final int EVENTS = 24;
  private static final int EVENTS_CLEARED = 32;
  private static final int SYNC_SIZE = 40;
  private static final int STATE = 48;
  private static final int CHUNK = 52;
  private static final int DELAY = 56;
  private static final int WRITE_BEHIND = 60;
  private static final int NODES = 68;
  private static final int CLUSTER_NAME = 72;

  private final ByteBuffer fields;

  private BitmapHeader(ByteBuffer fields) throws FormatException {
    this.fields = fields;
    if (version() != PLAIN_VERSION && version() != CLUSTERED_VERSION) {
      throw new FormatException(
          "the bitmap has version %s, and only 4 and 5 are supported"
              .formatted(Integer.toUnsignedString(version())));
    }
    require(chunkBytes() >= 512 && Integer.bitCount(chunkBytes()) == 1, "chunk size", chunkBytes());
    require(syncSizeSectors() > 0, "sync size", syncSizeSectors());
    require(delaySeconds() > 0, "delay", delaySeconds());
    require(events() >= 0, "event count", events());
    require(eventsCleared() >= 0, "events_cleared", eventsCleared());
    if (clustered() && (nodes() < 1 || nodes() > MAX_NODES)) {
      throw new FormatException(
          "the bitmap has %s node slots, and 1 to %d are supported"
              .formatted(Integer.toUnsignedString(nodes()), MAX_NODES));
    }
    long chunks = chunksFor(syncSizeSectors(), chunkBytes());
    if (chunks > MAX_CHUNKS) {
      throw new FormatException(
          "the bitmap has %d chunks, over the limit of %d; use a larger bitmap chunk"
              .formatted(chunks, MAX_CHUNKS));
    }
  }

  /** Whether the bytes start like a bitmap header, intact or not. */
  public static boolean hasMagic(byte[] slot) {
    return slot.length >= SIZE_BYTES && Fields.littleEndian(slot).getInt(MAGIC) == MAGIC_VALUE;
  }

  public static BitmapHeader parse(byte[] slot) throws FormatException {
    if (!hasMagic(slot)) {
      throw new FormatException("the bitmap has no header: its magic number is missing");
    }
    return new BitmapHeader(Fields.littleEndian(Arrays.copyOf(slot, SIZE_BYTES)));
  }

  /**
   * A header with event counts of zero; a plain one if {@code nodes} is 0.
   *
   * @throws IllegalArgumentException if {@link #parse} would refuse the result
   */
  public static BitmapHeader create(
      UUID array,
      long syncSizeSectors,
      int chunkBytes,
      int nodes,
      String clusterName,
      int delaySeconds) {
    ByteBuffer fields = Fields.littleEndian(new byte[SIZE_BYTES]);
    fields.putInt(MAGIC, MAGIC_VALUE);
    fields.putInt(VERSION, nodes == 0 ? PLAIN_VERSION : CLUSTERED_VERSION);
    Fields.putUuid(fields, ARRAY_UUID, array);
    fields.putLong(SYNC_SIZE, syncSizeSectors);
    fields.putInt(CHUNK, chunkBytes);
    fields.putInt(DELAY, delaySeconds);
    fields.putInt(NODES, nodes);
    Fields.putText(fields, CLUSTER_NAME, CLUSTER_NAME_BYTES, nodes == 0 ? "" : clusterName);
    return checked(fields);
  }

  /** The number of bits that cover the sectors. A partial last chunk has a bit too. */
  public static long chunksFor(long syncSizeSectors, int chunkBytes) {
    return Math.ceilDiv(syncSizeSectors, chunkBytes / 512);
  }

  /** The distance between slots that have this many bits. */
  public static long slotBytesFor(long chunks) {
    return Math.ceilDiv(SIZE_BYTES + Math.ceilDiv(chunks, 8), SLOT_ALIGNMENT_BYTES)
        * SLOT_ALIGNMENT_BYTES;
  }

  /** Overwrites the first {@link #SIZE_BYTES} of the slot. */
  public void writeTo(byte[] slot) {
    fields.get(0, slot, 0, SIZE_BYTES);
  }

  /** How many writes the write-mostly members may lag behind. A clustered array allows none. */
  public int writeBehind() {
    return clustered() ? 0 : Math.clamp(fields.getInt(WRITE_BEHIND), 0, MAX_WRITE_BEHIND);
  }

  public BitmapHeader withWriteBehind(int writes) {
    return with(copy -> copy.putInt(WRITE_BEHIND, writes));
  }

  public int version() {
    return fields.getInt(VERSION);
  }

  public UUID arrayUuid() {
    return Fields.uuid(fields, ARRAY_UUID);
  }

  public long events() {
    return fields.getLong(EVENTS);
  }

  /** The array's event count when a bit was last cleared. An older member needs a full copy. */
  public long eventsCleared() {
    return fields.getLong(EVENTS_CLEARED);
  }

  public long syncSizeSectors() {
    return fields.getLong(SYNC_SIZE);
  }

  /** Whether the bits cannot be trusted, so that every chunk counts as dirty. */
  public boolean stale() {
    return (fields.getInt(STATE) & STALE_FLAG) != 0;
  }

  public int chunkBytes() {
    return fields.getInt(CHUNK);
  }

  public int delaySeconds() {
    return fields.getInt(DELAY);
  }

  /** 0 if plain. */
  public int nodes() {
    return clustered() ? fields.getInt(NODES) : 0;
  }

  /** Empty if plain. */
  public String clusterName() {
    return clustered() ? Fields.text(fields, CLUSTER_NAME, CLUSTER_NAME_BYTES) : "";
  }

  public boolean clustered() {
    return version() == CLUSTERED_VERSION;
  }

  public int slots() {
    return clustered() ? nodes() : 1;
  }

  /** At most {@link #MAX_CHUNKS}. */
  public int chunks() {
    return (int) chunksFor(syncSizeSectors(), chunkBytes());
  }

  /** The distance between slots, a multiple of 4096. */
  public int slotBytes() {
    return (int) slotBytesFor(chunks());
  }

  /** The size of all slots together. */
  public int areaBytes() {
    return slots() * slotBytes();
  }

  public BitmapHeader withEvents(long events) {
    return with(copy -> copy.putLong(EVENTS, events));
  }

  public BitmapHeader withEventsCleared(long events) {
    return with(copy -> copy.putLong(EVENTS_CLEARED, events));
  }

  public BitmapHeader withDelaySeconds(int seconds) {
    return with(copy -> copy.putInt(DELAY, seconds));
  }

  public BitmapHeader withStale(boolean stale) {
    int others = fields.getInt(STATE) & ~STALE_FLAG;
    return with(copy -> copy.putInt(STATE, stale ? others | STALE_FLAG : others));
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof BitmapHeader that && fields.equals(that.fields);
  }

  @Override
  public int hashCode() {
    return fields.hashCode();
  }

  @Override
  public String toString() {
    return "%d slots of %d chunks of %d bytes at event %d"
        .formatted(slots(), chunks(), chunkBytes(), events());
  }

  private BitmapHeader with(Consumer<ByteBuffer> change) {
    ByteBuffer copy = Fields.littleEndian(Fields.copy(fields));
    change.accept(copy);
    return checked(copy);
  }

  private static BitmapHeader checked(ByteBuffer fields) {
    try {
      return new BitmapHeader(fields);
    } catch (FormatException e) {
      throw new IllegalArgumentException(e.getMessage(), e);
    }
  }

  private static void require(boolean possible, String field, long value) throws FormatException {
    if (!possible) {
      throw new FormatException("the bitmap has an impossible %s: %d".formatted(field, value));
    }
  }
}
