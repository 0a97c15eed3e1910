package dev.craid.raid.layout;

import java.util.function.IntPredicate;
import java.util.stream.IntStream;

/** A parity array as a sync walks it: each offset is one row, with a block on every member. */
record Rows(int raidDisks, int chunkBytes, long memberSizeBytes) implements Layout {
  @Override
  public int copies() {
    return raidDisks;
  }

  @Override
  public long arraySizeBytes() {
    return memberSizeBytes;
  }

  @Override
  public long bitmapCoverSectors() {
    return memberSizeBytes / 512;
  }

  @Override
  public long runBytes(long arrayOffset) {
    return chunkBytes - arrayOffset % chunkBytes;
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
    return memberOffset < memberSizeBytes ? memberOffset : -1;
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
    return "rows";
  }

  @Override
  public String layoutName() {
    return "";
  }
}
