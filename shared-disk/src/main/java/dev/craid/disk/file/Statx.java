package dev.craid.disk.file;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.lang.foreign.ValueLayout.JAVA_SHORT;

import dev.craid.disk.linux.Syscall;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.OptionalInt;

/** A reusable {@code struct statx}, for one thread at a time. */
final class Statx {
  static final int REGULAR_FILE = 0x8000;
  static final int BLOCK_DEVICE = 0x6000;
  static final int DIRECTORY = 0x4000;

  private static final int TYPE_BITS = 0xf000;
  private static final int AT_EMPTY_PATH = 0x1000;
  private static final int AT_STATX_FORCE_SYNC = 0x2000;
  private static final int AT_STATX_DONT_SYNC = 0x4000;

  // Times are never asked for: that makes NFS write back, and local file systems journal more.
  private static final int WANT_TYPE = 0x1;
  private static final int WANT_LINKS = 0x4;
  private static final int WANT_INODE = 0x100;
  private static final int WANT_SIZE = 0x200;
  private static final int WANT_DIRECT_ALIGNMENT = 0x2000;

  private static final int MASK_OFFSET = 0;
  private static final int LINKS_OFFSET = 16;
  private static final int MODE_OFFSET = 28;
  private static final int INODE_OFFSET = 32;
  private static final int SIZE_OFFSET = 40;
  private static final int DEVICE_MAJOR_OFFSET = 136;
  private static final int DEVICE_MINOR_OFFSET = 140;
  private static final int MEMORY_ALIGNMENT_OFFSET = 152;
  private static final int DISK_ALIGNMENT_OFFSET = 156;
  private static final int STRUCT_BYTES = 256;

  private static final MemorySegment EMPTY_PATH = Arena.global().allocateFrom("");

  private final MemorySegment struct = Arena.ofAuto().allocate(STRUCT_BYTES, Long.BYTES);

  /** Loads the type of what the path leads to. */
  long loadType(MemorySegment path) {
    return Syscall.STATX.call(Syscall.AT_FDCWD, path.address(), 0, WANT_TYPE, struct.address(), 0);
  }

  /** Loads everything, from the file server if there is one. */
  long load(int fd) {
    int all = WANT_TYPE | WANT_LINKS | WANT_INODE | WANT_SIZE | WANT_DIRECT_ALIGNMENT;
    return load(fd, AT_STATX_FORCE_SYNC, all);
  }

  /** Loads the size and link count that this kernel has in memory. Does not block. */
  long loadCached(int fd) {
    return load(fd, AT_STATX_DONT_SYNC, WANT_LINKS | WANT_SIZE);
  }

  private long load(int fd, int sync, int wanted) {
    return Syscall.STATX.call(
        fd, EMPTY_PATH.address(), AT_EMPTY_PATH | sync, wanted, struct.address(), 0);
  }

  int type() {
    return struct.get(JAVA_SHORT, MODE_OFFSET) & TYPE_BITS;
  }

  boolean isDeleted() {
    return has(WANT_LINKS) && struct.get(JAVA_INT, LINKS_OFFSET) == 0;
  }

  long sizeBytes() {
    return struct.get(JAVA_LONG, SIZE_OFFSET);
  }

  /** The device that holds the inode, as major:minor. */
  String device() {
    return struct.get(JAVA_INT, DEVICE_MAJOR_OFFSET)
        + ":"
        + struct.get(JAVA_INT, DEVICE_MINOR_OFFSET);
  }

  long inode() {
    return struct.get(JAVA_LONG, INODE_OFFSET);
  }

  /**
   * The stricter of the memory and the disk alignment; zero if there is no direct I/O. Empty if the
   * file system does not say.
   */
  OptionalInt directAlignmentBytes() {
    int memoryBytes = struct.get(JAVA_INT, MEMORY_ALIGNMENT_OFFSET);
    int diskBytes = struct.get(JAVA_INT, DISK_ALIGNMENT_OFFSET);
    return has(WANT_DIRECT_ALIGNMENT)
        ? OptionalInt.of(Math.max(memoryBytes, diskBytes))
        : OptionalInt.empty();
  }

  private boolean has(int field) {
    return (struct.get(JAVA_INT, MASK_OFFSET) & field) != 0;
  }
}
