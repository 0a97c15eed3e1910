package dev.craid.disk.file;

import dev.craid.disk.linux.Errno;
import dev.craid.disk.linux.Syscall;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Where a member ends, and whether it still exists.
 *
 * <p>The kernel lets a write extend a truncated file, after which the lost part reads as zeros, and
 * lets it go to a deleted file that nobody can open again. So each change is checked first.
 */
final class Extent {
  private static final int SEEK_END = 2;
  private static final int SEEK_DATA = 3;

  private final Descriptor file;
  private final boolean regularFile;
  private final AtomicLong largestSizeBytes = new AtomicLong();
  private volatile long lastSizeBytes;

  Extent(Descriptor file, boolean regularFile) {
    this.file = file;
    this.regularFile = regularFile;
  }

  /** Asks the disk. May block. The caller has entered the descriptor. */
  long measureBytes() throws IOException {
    long sizeBytes;
    if (regularFile) {
      var stat = new Statx();
      file.check("read its size", stat.load(file.fd()));
      if (stat.isDeleted()) {
        throw file.failure("the file was deleted or replaced while in use");
      }
      sizeBytes = stat.sizeBytes();
    } else {
      sizeBytes = file.check("read its size", Syscall.LSEEK.call(file.fd(), 0, SEEK_END));
    }
    lastSizeBytes = sizeBytes;
    largestSizeBytes.accumulateAndGet(sizeBytes, Math::max);
    return sizeBytes;
  }

  /** Never blocks. After false, only {@link #measureBytes} can tell. */
  boolean isKnownToReach(long endBytes, Statx scratch) {
    if (!regularFile) {
      return endBytes <= lastSizeBytes;
    }
    return scratch.loadCached(file.fd()) == 0
        && !scratch.isDeleted()
        && endBytes <= scratch.sizeBytes();
  }

  /** May block. The caller has entered the descriptor. */
  long nextDataOffsetBytes(long offsetBytes) throws IOException {
    if (!regularFile) {
      return offsetBytes;
    }
    long found = Syscall.LSEEK.call(file.fd(), offsetBytes, SEEK_DATA);
    if (found == -Errno.ENXIO) {
      // What was cut off is not a hole: send the caller there, and its read will fail.
      long sizeBytes = measureBytes();
      return sizeBytes < largestSizeBytes.get() ? Math.max(offsetBytes, sizeBytes) : Long.MAX_VALUE;
    }
    if (found == -Errno.EINVAL || found == -Errno.EOPNOTSUPP) {
      return offsetBytes;
    }
    return file.check("find its data", found);
  }
}
