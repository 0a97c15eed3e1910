package dev.craid.raid.layout;

import dev.craid.support.error.Refusal;
import java.util.function.IntPredicate;

/** A mirror: every role holds the whole array. */
record Raid1(int raidDisks, long arraySizeBytes) implements Layout {
  static Raid1 of(int raidDisks, long sizeSectors) throws Refusal {
    if (raidDisks < 1 || sizeSectors < 1) {
      throw Refusal.invalid(
          "raid1 on %d members of %d sectors holds no data".formatted(raidDisks, sizeSectors));
    }
    return new Raid1(raidDisks, sizeSectors * 512);
  }

  @Override
  public int copies() {
    return raidDisks;
  }

  @Override
  public long bitmapCoverSectors() {
    return arraySizeBytes / 512;
  }

  @Override
  public long runBytes(long arrayOffset) {
    return arraySizeBytes - arrayOffset;
  }

  @Override
  public int role(long arrayOffset, int copy) {
    return copy;
  }

  @Override
  public long memberOffsetBytes(long arrayOffset, int copy) {
    return arrayOffset;
  }

  @Override
  public long arrayOffsetBytes(int role, long memberOffset) {
    return memberOffset < arraySizeBytes ? memberOffset : -1;
  }

  @Override
  public long memberSizeBytes() {
    return arraySizeBytes;
  }

  @Override
  public int chunkBytes() {
    return 0;
  }

  @Override
  public boolean covers(IntPredicate rolePresent) {
    for (int role = 0; role < raidDisks; role++) {
      if (rolePresent.test(role)) {
        return true;
      }
    }
    return false;
  }

  @Override
  public boolean resizable() {
    return true;
  }

  @Override
  public String levelName() {
    return "raid1";
  }

  @Override
  public String layoutName() {
    return "";
  }
}
