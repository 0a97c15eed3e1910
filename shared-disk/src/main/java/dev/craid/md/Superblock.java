package dev.craid.md;

import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.Arrays;
import java.util.Optional;
import java.util.UUID;

/**
 * One member's version 1.2 superblock. Immutable.
 *
 * <p>It keeps the block's bytes, so fields that craid does not use survive a rewrite. Every
 * instance has a correct checksum and passes the checks of {@link #parse}.
 */
public final class Superblock {
  public static final int OFFSET_BYTES = 4096;
  public static final int SIZE_BYTES = 4096;
  public static final int NAME_BYTES = 32;
  public static final int ROLE_SPARE = 0xffff;
  public static final int ROLE_FAULTY = 0xfffe;
  public static final int ROLE_JOURNAL = 0xfffd;

  /** All ones: past every sector. */
  public static final long MAX_SECTOR = -1L;

  /** 2 PiB. With this bound, the bytes of all members together fit in a long. */
  public static final long MAX_MEMBER_SECTORS = 1L << 42;

  /** The number of roles that fit in the block. */
  public static final int MAX_DEVICES = (SIZE_BYTES - SuperblockFormat.ROLES) / 2;

  private final ByteBuffer block;

  private final BadBlockList badBlocks;

  private Superblock(ByteBuffer block, BadBlockList badBlocks) throws FormatException {
    SuperblockFormat.requireIntact(block);
    this.block = block;
    this.badBlocks = has(Feature.BAD_BLOCKS) ? badBlocks : BadBlockList.EMPTY;
  }

  /** Whether the block starts like a superblock, intact or not. */
  public static boolean hasMagic(byte[] block) {
    return block.length >= Integer.BYTES
        && Fields.littleEndian(block).getInt(SuperblockFormat.MAGIC)
            == SuperblockFormat.MAGIC_VALUE;
  }

  /** Empty without md's magic number. Throws on a bad checksum or an impossible field. */
  public static Optional<Superblock> parse(byte[] block) throws FormatException {
    if (!hasMagic(block)) {
      return Optional.empty();
    }
    if (block.length < SIZE_BYTES) {
      throw new FormatException("the superblock is cut short at " + block.length + " bytes");
    }
    return Optional.of(
        new Superblock(
            Fields.littleEndian(Arrays.copyOf(block, SIZE_BYTES)), BadBlockList.UNKNOWN));
  }

  /** Starts with 128 spare roles, as mdadm does. Needs at least raid disks and a data offset. */
  public static Builder builder() {
    var builder = new Builder(new byte[SIZE_BYTES], BadBlockList.EMPTY);
    builder.block.putInt(SuperblockFormat.MAGIC, SuperblockFormat.MAGIC_VALUE);
    builder.block.putInt(SuperblockFormat.MAJOR_VERSION, 1);
    builder.block.putLong(SuperblockFormat.SUPER_OFFSET, SuperblockFormat.SUPER_OFFSET_SECTORS);
    return builder.role(127, ROLE_SPARE);
  }

  public Builder toBuilder() {
    return new Builder(toBytes(), badBlocks);
  }

  public byte[] toBytes() {
    return Fields.copy(block);
  }

  /** Refuses, by name, unknown feature bits and the known ones that craid does not run. */
  public void requireSupported() throws FormatException {
    SuperblockFormat.requireSupported(featureMap());
    if (hasPpl()) {
      if (level() != 5
          || raidDisks() > PplHeader.MAX_DISKS
          || has(Feature.BITMAP_OFFSET)
          || has(Feature.JOURNAL)) {
        throw new FormatException(
            "the array has a partial parity log, which needs raid5 on up to 64 members, with no bitmap and no journal");
      }
      var _ = PplArea.of(this);
    }
    if (has(Feature.JOURNAL)
        && (level() < 4
            || level() > 6
            || raidDisks() > JournalArea.MAX_DISKS
            || has(Feature.BITMAP_OFFSET))) {
      throw new FormatException(
          "the array has a write journal, which needs raid4, raid5 or raid6 on up to 200 members, with no bitmap");
    }
    if (isJournal()) {
      var _ = JournalArea.of(this);
    } else if (sizeSectors() > dataSizeSectors()) {
      throw new FormatException(
          "the array uses %d sectors of each member, but this one has only %d; replace it"
              .formatted(sizeSectors(), dataSizeSectors()));
    }
  }

  /** As stored: Linux puts {@code host:} in front. */
  public String name() {
    return Fields.text(block, SuperblockFormat.NAME, NAME_BYTES);
  }

  /** The name without {@code host:}. */
  public String shortName() {
    return name().substring(name().indexOf(':') + 1);
  }

  public UUID arrayUuid() {
    return Fields.uuid(block, SuperblockFormat.ARRAY_UUID);
  }

  public Instant creationTime() {
    return Fields.time(block, SuperblockFormat.CREATION_TIME);
  }

  public int level() {
    return block.getInt(SuperblockFormat.LEVEL);
  }

  public int layout() {
    return block.getInt(SuperblockFormat.LAYOUT);
  }

  /** How much of each member's data area the array uses. */
  public long sizeSectors() {
    return block.getLong(SuperblockFormat.SIZE);
  }

  public int chunkSectors() {
    return block.getInt(SuperblockFormat.CHUNK);
  }

  public int raidDisks() {
    return block.getInt(SuperblockFormat.RAID_DISKS);
  }

  /** From the superblock. Meaningful only with {@link Feature#BITMAP_OFFSET}. */
  public int bitmapOffsetSectors() {
    return block.getInt(SuperblockFormat.BITMAP_OFFSET);
  }

  /** Whether each member has a partial parity log. Its place is stored instead of a bitmap's. */
  public boolean hasPpl() {
    return has(Feature.PPL) || has(Feature.MULTIPLE_PPLS);
  }

  /** From the superblock. */
  public int pplOffsetSectors() {
    return block.getShort(SuperblockFormat.PPL_OFFSET);
  }

  public int pplSizeSectors() {
    return block.getChar(SuperblockFormat.PPL_SIZE);
  }

  /** Whether this member, by its own word, is the array's write journal. */
  public boolean isJournal() {
    return role(devNumber()) == ROLE_JOURNAL;
  }

  /** mdadm's name for how the array survives a crash. */
  public String consistencyPolicy() {
    if (has(Feature.JOURNAL)) {
      return "journal";
    }
    if (hasPpl()) {
      return "ppl";
    }
    return has(Feature.BITMAP_OFFSET) ? "bitmap" : level() == 0 ? "none" : "resync";
  }

  /** How long its disk must be. */
  public long endSectors() {
    return dataOffsetSectors() + (isJournal() || level() == 0 ? dataSizeSectors() : sizeSectors());
  }

  /** From the start of the member. */
  public long dataOffsetSectors() {
    return block.getLong(SuperblockFormat.DATA_OFFSET);
  }

  /** How much of this member, after the data offset, an array could use. */
  public long dataSizeSectors() {
    return block.getLong(SuperblockFormat.DATA_SIZE);
  }

  /** With {@link Feature#RECOVERY_OFFSET}, how far it is rebuilt. For a journal, the log's tail. */
  public long recoveryOffsetSectors() {
    return block.getLong(SuperblockFormat.RECOVERY_OFFSET);
  }

  /** This member's index in the table of roles. */
  public int devNumber() {
    return block.getInt(SuperblockFormat.DEV_NUMBER);
  }

  public UUID deviceUuid() {
    return Fields.uuid(block, SuperblockFormat.DEVICE_UUID);
  }

  /** From the superblock to the bad-block log; 0 without one. */
  public int bblogOffsetSectors() {
    return block.getInt(SuperblockFormat.BBLOG_OFFSET);
  }

  public int bblogSizeSectors() {
    return block.getChar(SuperblockFormat.BBLOG_SIZE);
  }

  int bblogShift() {
    return Byte.toUnsignedInt(block.get(SuperblockFormat.BBLOG_SHIFT));
  }

  /** The list that it names. One with entries is unknown unless {@link MemberMetadata} read it. */
  public BadBlockList badBlocks() {
    return badBlocks;
  }

  Superblock withBadBlocks(BadBlockList read) throws FormatException {
    return new Superblock(block, read);
  }

  public Instant updateTime() {
    return Fields.time(block, SuperblockFormat.UPDATE_TIME);
  }

  public long events() {
    return block.getLong(SuperblockFormat.EVENTS);
  }

  /** The copies agree below this sector; {@link #MAX_SECTOR} if the array is clean. */
  public long resyncOffsetSectors() {
    return block.getLong(SuperblockFormat.RESYNC_OFFSET);
  }

  public boolean writeMostly() {
    return (block.get(SuperblockFormat.DEV_FLAGS) & SuperblockFormat.WRITE_MOSTLY_FLAG) != 0;
  }

  public int checksum() {
    return block.getInt(SuperblockFormat.CHECKSUM);
  }

  /** The length of the table of roles. */
  public int maxDev() {
    return block.getInt(SuperblockFormat.MAX_DEV);
  }

  /** A position in the array or one of the ROLE constants; spare beyond the table. */
  public int role(int devNumber) {
    return devNumber >= 0 && devNumber < maxDev()
        ? block.getChar(SuperblockFormat.ROLES + 2 * devNumber)
        : ROLE_SPARE;
  }

  public int featureMap() {
    return block.getInt(SuperblockFormat.FEATURE_MAP);
  }

  public boolean has(Feature feature) {
    return (featureMap() & feature.mask()) != 0;
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Superblock that && block.equals(that.block);
  }

  @Override
  public int hashCode() {
    return block.hashCode();
  }

  @Override
  public String toString() {
    return "device %d of %s at event %d".formatted(devNumber(), name(), events());
  }

  /** Changes a copy of a superblock's bytes. */
  public static final class Builder {
    private final ByteBuffer block;

    private BadBlockList badBlocks;

    private Builder(byte[] bytes, BadBlockList badBlocks) {
      this.badBlocks = badBlocks;
      block = Fields.littleEndian(bytes);
    }

    public Builder name(String value) {
      Fields.putText(block, SuperblockFormat.NAME, NAME_BYTES, value);
      return this;
    }

    public Builder arrayUuid(UUID value) {
      Fields.putUuid(block, SuperblockFormat.ARRAY_UUID, value);
      return this;
    }

    public Builder creationTime(Instant value) {
      Fields.putTime(block, SuperblockFormat.CREATION_TIME, value);
      return this;
    }

    public Builder level(int value) {
      block.putInt(SuperblockFormat.LEVEL, value);
      return this;
    }

    public Builder layout(int value) {
      block.putInt(SuperblockFormat.LAYOUT, value);
      return this;
    }

    public Builder sizeSectors(long value) {
      block.putLong(SuperblockFormat.SIZE, value);
      return this;
    }

    public Builder chunkSectors(int value) {
      block.putInt(SuperblockFormat.CHUNK, value);
      return this;
    }

    public Builder raidDisks(int value) {
      block.putInt(SuperblockFormat.RAID_DISKS, value);
      return this;
    }

    public Builder bitmapOffsetSectors(int value) {
      block.putInt(SuperblockFormat.BITMAP_OFFSET, value);
      return this;
    }

    public Builder ppl(int offsetSectors, int sizeSectors) {
      block.putShort(SuperblockFormat.PPL_OFFSET, (short) offsetSectors);
      block.putChar(SuperblockFormat.PPL_SIZE, (char) sizeSectors);
      return feature(Feature.MULTIPLE_PPLS, true);
    }

    public Builder dataOffsetSectors(long value) {
      block.putLong(SuperblockFormat.DATA_OFFSET, value);
      return this;
    }

    public Builder dataSizeSectors(long value) {
      block.putLong(SuperblockFormat.DATA_SIZE, value);
      return this;
    }

    public Builder recoveryOffsetSectors(long value) {
      block.putLong(SuperblockFormat.RECOVERY_OFFSET, value);
      return this;
    }

    public Builder devNumber(int value) {
      block.putInt(SuperblockFormat.DEV_NUMBER, value);
      return this;
    }

    public Builder deviceUuid(UUID value) {
      Fields.putUuid(block, SuperblockFormat.DEVICE_UUID, value);
      return this;
    }

    public Builder bblogOffsetSectors(int value) {
      block.putInt(SuperblockFormat.BBLOG_OFFSET, value);
      return this;
    }

    public Builder bblogSizeSectors(int value) {
      block.putChar(SuperblockFormat.BBLOG_SIZE, (char) value);
      return this;
    }

    /**
     * Names a list that has been written. An empty one needs no page, and keeps any that it has.
     */
    public Builder badBlocks(BadBlockPage page) {
      badBlocks = page.list();
      if (!badBlocks.isEmpty()) {
        block.put(SuperblockFormat.BBLOG_SHIFT, (byte) 0);
        bblogOffsetSectors(page.offsetSectors()).bblogSizeSectors(BadBlockPage.SECTORS);
      }
      return feature(Feature.BAD_BLOCKS, !badBlocks.isEmpty());
    }

    public Builder updateTime(Instant value) {
      Fields.putTime(block, SuperblockFormat.UPDATE_TIME, value);
      return this;
    }

    public Builder events(long value) {
      block.putLong(SuperblockFormat.EVENTS, value);
      return this;
    }

    public Builder resyncOffsetSectors(long value) {
      block.putLong(SuperblockFormat.RESYNC_OFFSET, value);
      return this;
    }

    public Builder writeMostly(boolean on) {
      int flags =
          withBits(block.get(SuperblockFormat.DEV_FLAGS), SuperblockFormat.WRITE_MOSTLY_FLAG, on);
      block.put(SuperblockFormat.DEV_FLAGS, (byte) flags);
      return this;
    }

    public Builder feature(Feature feature, boolean on) {
      block.putInt(
          SuperblockFormat.FEATURE_MAP,
          withBits(block.getInt(SuperblockFormat.FEATURE_MAP), feature.mask(), on));
      return this;
    }

    /** Sets the length of the table of roles. New entries are spare. */
    public Builder maxDev(int value) {
      if (value < 0 || value > MAX_DEVICES) {
        throw new IllegalArgumentException("a superblock cannot hold " + value + " roles");
      }
      for (int added = block.getInt(SuperblockFormat.MAX_DEV); added < value; added++) {
        block.putChar(SuperblockFormat.ROLES + 2 * added, (char) ROLE_SPARE);
      }
      block.putInt(SuperblockFormat.MAX_DEV, value);
      return this;
    }

    /** Gives a device a role, and grows the table to hold it. */
    public Builder role(int devNumber, int role) {
      if (devNumber < 0 || devNumber >= MAX_DEVICES || role < 0 || role > ROLE_SPARE) {
        throw new IllegalArgumentException("device " + devNumber + " cannot have role " + role);
      }
      maxDev(Math.max(block.getInt(SuperblockFormat.MAX_DEV), devNumber + 1));
      block.putChar(SuperblockFormat.ROLES + 2 * devNumber, (char) role);
      return this;
    }

    /** Takes all that describes the array from another member, and keeps what is this one's own. */
    public Builder arrayStateFrom(Superblock other) {
      int features =
          (block.getInt(SuperblockFormat.FEATURE_MAP) & Feature.PER_DEVICE_MASK)
              | (other.featureMap() & ~Feature.PER_DEVICE_MASK);
      int state = SuperblockFormat.UPDATE_TIME;
      block.put(0, other.block, 0, SuperblockFormat.NEW_OFFSET);
      block.put(state, other.block, state, SuperblockFormat.ROLES + 2 * other.maxDev() - state);
      block.putInt(SuperblockFormat.FEATURE_MAP, features);
      return this;
    }

    /**
     * Throws {@link IllegalStateException} rather than make a block that could not be read back.
     */
    public Superblock build() {
      block.putInt(SuperblockFormat.CHECKSUM, SuperblockFormat.checksum(block));
      try {
        return new Superblock(Fields.littleEndian(Fields.copy(block)), badBlocks);
      } catch (FormatException e) {
        throw new IllegalStateException(e.getMessage(), e);
      }
    }

    private static int withBits(int word, int mask, boolean on) {
      return on ? word | mask : word & ~mask;
    }
  }
}
