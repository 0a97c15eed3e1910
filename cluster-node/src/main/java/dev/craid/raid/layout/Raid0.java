package dev.craid.raid.layout;

import dev.craid.support.error.Refusal;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;

/** Chunks dealt out to members of one size, with no redundancy. */
record Raid0(int raidDisks, int chunkBytes, long memberSizeBytes) implements Layout {
  static Raid0 of(int raidDisks, int chunkSectors, long sizeSectors) throws Refusal {
    if (raidDisks < 1
        || chunkSectors < 8
        || chunkSectors > 1 << 21
        || chunkSectors % 8 != 0
        || sizeSectors < chunkSectors) {
      throw Refusal.invalid(
          "raid0 cannot have chunks of %d sectors on members of %d"
              .formatted(chunkSectors, sizeSectors));
    }
    return new Raid0(
        raidDisks, chunkSectors * 512, sizeSectors / chunkSectors * chunkSectors * 512);
  }

  @Override
  public int copies() {
    return 1;
  }

  @Override
  public long arraySizeBytes() {
    return memberSizeBytes * raidDisks;
  }

  @Override
  public long bitmapCoverSectors() {
    return arraySizeBytes() / 512;
  }

  @Override
  public long runBytes(long arrayOffset) {
    return chunkBytes - arrayOffset % chunkBytes;
  }

  @Override
  public int role(long arrayOffset, int copy) {
    return (int) (arrayOffset / chunkBytes % raidDisks);
  }

  @Override
  public long memberOffsetBytes(long arrayOffset, int copy) {
    return arrayOffset / chunkBytes / raidDisks * chunkBytes + arrayOffset % chunkBytes;
  }

  @Override
  public long arrayOffsetBytes(int role, long memberOffset) {
    return memberOffset < memberSizeBytes
        ? (memberOffset / chunkBytes * raidDisks + role) * chunkBytes + memberOffset % chunkBytes
        : -1;
  }

  @Override
  public boolean covers(IntPredicate rolePresent) {
    return IntStream.range(0, raidDisks).allMatch(rolePresent);
  }

  @Override
  public boolean resizable() {
    return false;
  }

  @Override
  public String levelName() {
    return "raid0";
  }

  @Override
  public String layoutName() {
    return "";
  }
}
