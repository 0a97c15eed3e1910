package dev.craid.raid.layout;

import dev.craid.support.error.Refusal;
import java.util.Objects;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;

/** raid4, raid5 and raid6. As a {@link Layout} it maps the one copy of the data. */
public final class ParityLayout implements Layout {
  /** Q's field has 255 weights, and Linux stops here too. */
  private static final int MAX_DISKS = 253;

  private final int level;
  private final Rotation rotation;
  private final Rows rows;

  private ParityLayout(int level, Rotation rotation, Rows rows) {
    this.level = level;
    this.rotation = rotation;
    this.rows = rows;
  }

  static ParityLayout of(int level, int layout, int raidDisks, int chunkSectors, long sizeSectors)
      throws Refusal {
    String name = LayoutNames.level(level);
    int least = level == 6 ? 4 : 2;
    if (raidDisks < least || raidDisks > MAX_DISKS) {
      throw Refusal.invalid(
          "%s has from %d to %d devices, not %d".formatted(name, least, MAX_DISKS, raidDisks));
    }
    if (chunkSectors < 8
        || chunkSectors > 1 << 21
        || Integer.bitCount(chunkSectors) != 1
        || sizeSectors < chunkSectors) {
      throw Refusal.invalid(
          "%s cannot have chunks of %d sectors on members of %d"
              .formatted(name, chunkSectors, sizeSectors));
    }
    Rotation rotation =
        level == 4
            ? Rotation.PARITY_LAST
            : Rotation.of(level, layout)
                .orElseThrow(() -> Refusal.invalid("%s has no layout %d".formatted(name, layout)));
    return new ParityLayout(
        level,
        rotation,
        new Rows(raidDisks, chunkSectors * 512, sizeSectors / chunkSectors * chunkSectors * 512));
  }

  public int dataDisks() {
    return raidDisks() - parityDisks();
  }

  /** The data in one stripe. */
  public long stripeBytes() {
    return (long) chunkBytes() * dataDisks();
  }

  public Stripe stripeAt(long memberOffset) {
    return new Stripe(rotation, raidDisks(), parityDisks(), memberOffset / chunkBytes());
  }

  /** Which of its stripe's data chunks holds the offset. */
  public int dataIndex(long arrayOffset) {
    return (int) (arrayOffset / chunkBytes() % dataDisks());
  }

  public long dataOffsetBytes(long memberOffset, int dataIndex) {
    return memberOffset / chunkBytes() * stripeBytes()
        + (long) dataIndex * chunkBytes()
        + memberOffset % chunkBytes();
  }

  @Override
  public int parityDisks() {
    return level == 6 ? 2 : 1;
  }

  @Override
  public Layout syncLayout() {
    return rows;
  }

  @Override
  public int raidDisks() {
    return rows.raidDisks();
  }

  @Override
  public int copies() {
    return 1;
  }

  @Override
  public long arraySizeBytes() {
    return memberSizeBytes() * dataDisks();
  }

  @Override
  public long bitmapCoverSectors() {
    return rows.bitmapCoverSectors();
  }

  @Override
  public long runBytes(long arrayOffset) {
    return chunkBytes() - arrayOffset % chunkBytes();
  }

  @Override
  public int role(long arrayOffset, int copy) {
    return stripeAt(memberOffsetBytes(arrayOffset, copy)).dataRole(dataIndex(arrayOffset));
  }

  @Override
  public long memberOffsetBytes(long arrayOffset, int copy) {
    return arrayOffset / stripeBytes() * chunkBytes() + arrayOffset % chunkBytes();
  }

  @Override
  public long arrayOffsetBytes(int role, long memberOffset) {
    Stripe stripe = stripeAt(memberOffset);
    return IntStream.range(0, dataDisks())
        .filter(index -> memberOffset < memberSizeBytes() && stripe.dataRole(index) == role)
        .mapToLong(index -> dataOffsetBytes(memberOffset, index))
        .findFirst()
        .orElse(-1);
  }

  @Override
  public long memberSizeBytes() {
    return rows.memberSizeBytes();
  }

  @Override
  public int chunkBytes() {
    return rows.chunkBytes();
  }

  @Override
  public boolean covers(IntPredicate rolePresent) {
    return IntStream.range(0, raidDisks()).filter(rolePresent).count() >= dataDisks();
  }

  @Override
  public boolean resizable() {
    return false;
  }

  @Override
  public String levelName() {
    return LayoutNames.level(level);
  }

  @Override
  public String layoutName() {
    return level == 4 ? "" : rotation.label;
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof ParityLayout that
        && level == that.level
        && rotation == that.rotation
        && rows.equals(that.rows);
  }

  @Override
  public int hashCode() {
    return Objects.hash(level, rotation, rows);
  }
}
