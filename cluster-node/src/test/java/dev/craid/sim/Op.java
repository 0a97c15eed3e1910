package dev.craid.sim;

import dev.craid.md.Superblock;

/** One request to a simulated disk. */
public record Op(String node, String disk, Kind kind, long offset, long length, boolean fua) {
  /** Zeroing counts as a write. */
  public enum Kind {
    READ,
    WRITE,
    FLUSH
  }

  public boolean isDataWrite() {
    return kind == Kind.WRITE && offset >= Rack.DATA_OFFSET;
  }

  public boolean isDataRead() {
    return kind == Kind.READ && offset >= Rack.DATA_OFFSET;
  }

  public boolean isSuperblockWrite() {
    return kind == Kind.WRITE && offset == Superblock.OFFSET_BYTES;
  }

  public boolean isBitmapWrite() {
    return kind == Kind.WRITE && offset > Superblock.OFFSET_BYTES && offset < Rack.DATA_OFFSET;
  }

  public boolean by(String name) {
    return node.equals(name);
  }

  public boolean on(String address) {
    return disk.equals(address);
  }

  /** Whether it touches this offset of a raid1. */
  public boolean covers(long arrayOffset) {
    return offset <= Rack.DATA_OFFSET + arrayOffset
        && Rack.DATA_OFFSET + arrayOffset < offset + length;
  }
}
