package dev.craid.disk.file;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.linux.Errno;
import dev.craid.disk.linux.Syscall;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.OptionalInt;
import java.util.concurrent.locks.LockSupport;

/** The checks that a path passes before it is a member. */
final class Opening {
  private static final int O_RDWR = 0x2;
  private static final int O_EXCL = 0x80;
  private static final int O_NOCTTY = 0x100;
  private static final int O_NONBLOCK = 0x800;
  private static final int O_CLOEXEC = 0x80000;
  private static final int O_DIRECT = Syscall.byArchitecture(0x4000, 0x10000);
  private static final int F_SETFL = 4;
  private static final int BLKSSZGET = 0x1268;

  private static final int SMALL_BLOCK_BYTES = 512;
  private static final int LARGE_BLOCK_BYTES = 4096;
  private static final int CLAIM_ATTEMPTS = 20;
  private static final Duration CLAIM_PAUSE = Duration.ofMillis(10);

  private Opening() {}

  /** Opens what exists. The caller must still {@link #inspect} it. */
  static Descriptor open(String address, Access access, CacheMode cache) throws IOException {
    if (address.indexOf('\0') >= 0) {
      throw new IOException("a member's path cannot hold a NUL character");
    }
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment path = arena.allocateFrom(address);
      // Look first: merely opening a FIFO or a character device can have effects.
      var stat = new Statx();
      check(address, stat.loadType(path));
      requireDisk(address, stat);
      boolean writes = access == Access.READ_WRITE;
      if (writes && stat.type() == Statx.BLOCK_DEVICE) {
        requireUnclaimed(address, path);
      }
      long fd = openPath(path, (writes ? O_RDWR : 0) | directFlag(cache));
      if (fd == -Errno.EINVAL && cache == CacheMode.NONE) {
        throw noDirectIo(address);
      }
      check(address, fd);
      return new Descriptor(address, (int) fd);
    }
  }

  /** Checks what was really opened, since the path may have changed, and readies it for I/O. */
  static Statx inspect(Descriptor file, CacheMode cache) throws IOException {
    var stat = new Statx();
    file.check("examine it", stat.load(file.fd()));
    requireDisk(file.address(), stat);
    // Drops O_NONBLOCK, with which io_uring would fail requests that have to wait.
    file.check("set its flags", Syscall.FCNTL.call(file.fd(), F_SETFL, directFlag(cache)));
    return stat;
  }

  static int blockBytes(Descriptor file, Statx stat, CacheMode cache) throws IOException {
    int neededBytes;
    if (stat.type() == Statx.BLOCK_DEVICE) {
      neededBytes = logicalBlockBytes(file);
    } else if (cache == CacheMode.HOST) {
      neededBytes = SMALL_BLOCK_BYTES;
    } else {
      neededBytes = directAlignmentBytes(file, stat, stat.directAlignmentBytes());
    }
    if (neededBytes == 0) {
      throw noDirectIo(file.address());
    }
    if (neededBytes > LARGE_BLOCK_BYTES) {
      throw file.failure("its blocks have " + neededBytes + " bytes; use a disk with 512 or 4096");
    }
    return neededBytes <= SMALL_BLOCK_BYTES ? SMALL_BLOCK_BYTES : LARGE_BLOCK_BYTES;
  }

  /** OpenZFS reports its record size, which is only the fastest. So a large figure is tested. */
  static int directAlignmentBytes(Descriptor file, Statx stat, OptionalInt reportedBytes)
      throws IOException {
    if (reportedBytes.isPresent() && reportedBytes.getAsInt() <= LARGE_BLOCK_BYTES) {
      return reportedBytes.getAsInt();
    }
    int probedBytes = probeAlignmentBytes(file);
    return Math.max(
        probedBytes > 0 ? probedBytes : reportedBytes.orElse(0), backingBlockBytes(stat));
  }

  private static int logicalBlockBytes(Descriptor file) throws IOException {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment size = arena.allocate(JAVA_INT);
      file.check("read its block size", Syscall.IOCTL.call(file.fd(), BLKSSZGET, size.address()));
      return size.get(JAVA_INT, 0);
    }
  }

  /** The smallest direct read that works, for kernels and file systems that do not say. */
  private static int probeAlignmentBytes(Descriptor file) {
    try (Arena arena = Arena.ofConfined()) {
      long buffer = arena.allocate(LARGE_BLOCK_BYTES, LARGE_BLOCK_BYTES).address();
      for (int bytes : new int[] {SMALL_BLOCK_BYTES, LARGE_BLOCK_BYTES}) {
        long vector = arena.allocateFrom(JAVA_LONG, buffer, bytes).address();
        if (Syscall.PREADV2.call(file.fd(), vector, 1) != -Errno.EINVAL) {
          return bytes;
        }
      }
      return 0;
    }
  }

  /** A read from a hole passes at any alignment, so ask the device under the file system too. */
  private static int backingBlockBytes(Statx stat) throws IOException {
    for (String queue : new String[] {"queue", "../queue"}) { // A partition has its parent's.
      Path size = Path.of("/sys/dev/block", stat.device(), queue, "logical_block_size");
      if (Files.isReadable(size)) {
        return Integer.parseInt(Files.readString(size).strip());
      }
    }
    return 0;
  }

  /** The claim is not kept, as other nodes of this host open the disk too. They probe as well. */
  private static void requireUnclaimed(String address, MemorySegment path) throws IOException {
    for (int attempt = 0; attempt < CLAIM_ATTEMPTS; attempt++) {
      long fd = openPath(path, O_EXCL);
      if (fd != -Errno.EBUSY) {
        check(address, fd);
        Syscall.CLOSE.call(fd);
        return;
      }
      LockSupport.parkNanos(CLAIM_PAUSE.toNanos());
    }
    throw new IOException(
        address
            + ": this kernel is using it; unmount it, or stop the array or volume that holds it");
  }

  private static void requireDisk(String address, Statx stat) throws IOException {
    if (stat.type() != Statx.REGULAR_FILE && stat.type() != Statx.BLOCK_DEVICE) {
      String kind =
          stat.type() == Statx.DIRECTORY ? "a directory" : "a pipe, socket or character device";
      throw new IOException(address + ": it is " + kind + "; name a file or a block device");
    }
  }

  private static long openPath(MemorySegment path, int flags) {
    return Syscall.OPENAT.call(
        Syscall.AT_FDCWD, path.address(), flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
  }

  private static int directFlag(CacheMode cache) {
    return cache == CacheMode.NONE ? O_DIRECT : 0;
  }

  private static void check(String address, long result) throws IOException {
    if (result < 0) {
      throw new IOException(address + ": cannot open it: " + Errno.describe(result));
    }
  }

  private static IOException noDirectIo(String address) {
    return new IOException(
        address
            + ": its file system has no direct I/O; move it, or use --cache=host if all nodes run"
            + " on this host");
  }
}
