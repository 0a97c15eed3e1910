package dev.craid.sim;

import dev.craid.md.Superblock;

/** One request to a simulated disk. */
public record DiskOp(String node, String disk, OpKind kind, long offset, long length, boolean fua) {
  /** Zeroing counts as a write. */
  public enum OpKind {
    READ,
    WRITE,
    FLUSH
  }

  public boolean isDataWrite() {
    return kind == OpKind.WRITE && offset >= SimDisks.DATA_OFFSET;
  }

  public boolean isDataRead() {
    return kind == OpKind.READ && offset >= SimDisks.DATA_OFFSET;
  }

  public boolean isSuperblockWrite() {
    return kind == OpKind.WRITE && offset == Superblock.OFFSET_BYTES;
  }

  public boolean isBitmapWrite() {
    return kind == OpKind.WRITE
        && offset > Superblock.OFFSET_BYTES
        && offset < SimDisks.DATA_OFFSET;
  }

  public boolean by(String name) {
    return node.equals(name);
  }

  public boolean on(String address) {
    return disk.equals(address);
  }

  /** Whether it touches this offset of a raid1. */
  public boolean covers(long arrayOffset) {
    return offset <= SimDisks.DATA_OFFSET + arrayOffset
        && SimDisks.DATA_OFFSET + arrayOffset < offset + length;
  }
}
