package dev.craid.disk.iscsi;

import java.io.IOException;
import java.util.Arrays;

/** Bytes at a place on a disk that tell it from all other disks. */
final class Label {
  static final String STRANGER = "a different disk is at this address now";

  private final long offsetBytes;
  private final byte[] bytes;

  Label(long offsetBytes, byte[] bytes) {
    this.offsetBytes = offsetBytes;
    this.bytes = bytes.clone();
  }

  void requireOn(Link link, int blockBytes) throws IOException {
    int at = (int) (offsetBytes % blockBytes);
    int blocks = Math.ceilDiv(at + bytes.length, blockBytes);
    byte[] found = link.read(offsetBytes / blockBytes, blocks, blockBytes);
    if (!Arrays.equals(found, at, at + bytes.length, bytes, 0, bytes.length)) {
      throw new IOException(STRANGER);
    }
  }
}
