package dev.craid.disk;

import java.io.IOException;

/** Opens members by address. Tests put their own here to break disks. */
@FunctionalInterface
public interface DiskOpener {
  /** Whether an opener may change the disk. */
  enum Access {
    READ_ONLY,
    READ_WRITE
  }

  /** Opens a disk, or fails with one line that names the address and the cause. May block. */
  BlockDevice open(String address, Access access) throws IOException;
}
