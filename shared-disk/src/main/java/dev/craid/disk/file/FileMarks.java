package dev.craid.disk.file;

import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.lang.foreign.ValueLayout.JAVA_SHORT;

import dev.craid.disk.FencedException;
import dev.craid.disk.Marks;
import dev.craid.disk.linux.Errno;
import dev.craid.disk.linux.Syscall;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.ArrayDeque;
import java.util.HashSet;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;

/**
 * Marks as open-file-description locks, on the very description that carries the I/O. The kernel
 * keeps a description while any request uses it, so a mark outlasts its holder's last write, even
 * after SIGKILL.
 *
 * <pre>
 * byte 2^31 + slot   exclusive
 * byte 2^32 + key    shared, so a key stays until all of its holder's descriptions are gone
 * </pre>
 *
 * Both lie far from the bytes that qemu locks, 100 to 300.
 */
final class FileMarks implements Marks {
  private static final long SLOTS_START = 1L << 31;
  private static final long KEYS_START = 1L << 32;
  private static final long KEY_LIMIT = 1L << 62;

  /** The kernel merges one holder's adjacent locks. A longer lock is some other program's. */
  private static final int MAX_ADJACENT_KEYS = 64;

  private static final int F_OFD_GETLK = 36;
  private static final int F_OFD_SETLK = 37;
  private static final short F_RDLCK = 0;
  private static final short F_WRLCK = 1;
  private static final short F_UNLCK = 2;

  // struct flock
  private static final int TYPE_OFFSET = 0;
  private static final int START_OFFSET = 8;
  private static final int LENGTH_OFFSET = 16;
  private static final int STRUCT_BYTES = 32;

  /** A length of zero means all the rest. */
  private record Range(long start, long length) {
    long end() {
      return start + length;
    }
  }

  private final Descriptor file;
  private final String scope;
  private final boolean reachAllHosts;
  private final boolean mandatory;
  private final Set<Long> ownKeys = ConcurrentHashMap.newKeySet();
  private int ownSlot = -1;

  FileMarks(Descriptor file, Statx stat, Optional<Mount> mount) {
    this.file = file;
    scope = "inode:" + stat.device() + ":" + Long.toUnsignedString(stat.inode());
    boolean regular = stat.type() == Statx.REGULAR_FILE;
    reachAllHosts = regular && mount.filter(Mount::locksReachAllHosts).isPresent();
    mandatory = regular && mount.filter(Mount::hasMandatoryLocks).isPresent();
  }

  static void unlockAll(int fd) {
    set(fd, F_UNLCK, new Range(0, 0));
  }

  @Override
  public void register(long key, BooleanSupplier stillMember) throws IOException {
    if (!tryLock(F_RDLCK, byteOfKey(key))) {
      throw lockedByStranger();
    }
    ownKeys.add(key);
    if (!stillMember.getAsBoolean()) {
      throw new FencedException("fenced, as this node is no longer a cluster member");
    }
  }

  @Override
  public synchronized boolean claimSlot(int slot) throws IOException {
    if (slot < 0) {
      throw new IllegalArgumentException("not a slot: " + slot);
    }
    if (!tryLock(F_WRLCK, new Range(SLOTS_START + slot, 1))) {
      return false;
    }
    if (ownSlot >= 0 && ownSlot != slot) {
      var old = new Range(SLOTS_START + ownSlot, 1);
      file.check("unlock it", file.use(fd -> set(fd, F_UNLCK, old)));
    }
    ownSlot = slot;
    return true;
  }

  @Override
  public Set<Long> otherKeys() throws IOException {
    var keys = new HashSet<Long>();
    var unsearched = new ArrayDeque<Range>();
    unsearched.add(new Range(KEYS_START, KEY_LIMIT));
    // The kernel names any one lock in a range, so search on both sides of each.
    while (!unsearched.isEmpty()) {
      Range range = unsearched.remove();
      Optional<Range> found = range.length() > 0 ? anyOtherLock(range) : Optional.empty();
      if (found.isEmpty()) {
        continue;
      }
      Range lock = found.get();
      if (lock.start() < KEYS_START || lock.length() <= 0 || lock.length() > MAX_ADJACENT_KEYS) {
        throw lockedByStranger();
      }
      for (long position = lock.start(); position < lock.end(); position++) {
        keys.add(position - KEYS_START);
      }
      unsearched.add(new Range(range.start(), lock.start() - range.start()));
      unsearched.add(new Range(lock.end(), range.end() - lock.end()));
    }
    return Set.copyOf(keys);
  }

  /** A lock ends with its holder. */
  @Override
  public boolean othersAreLive(Set<Long> keys) {
    return !keys.isEmpty();
  }

  /** Nobody can take a lock from its holder, so this only checks that it is gone. */
  @Override
  public boolean evict(long key) throws IOException {
    return anyOtherLock(byteOfKey(key)).isEmpty() && !ownKeys.contains(key);
  }

  @Override
  public boolean outliveHolder() {
    return false;
  }

  @Override
  public boolean reachAllHosts() {
    return reachAllHosts;
  }

  @Override
  public String scope() {
    return scope;
  }

  private static Range byteOfKey(long key) {
    if (key <= 0 || key >= KEY_LIMIT) {
      throw new IllegalArgumentException("not a key: " + key);
    }
    return new Range(KEYS_START + key, 1);
  }

  private boolean tryLock(short type, Range range) throws IOException {
    requireAdvisory();
    long result = file.use(fd -> set(fd, type, range));
    if (result == -Errno.EAGAIN || result == -Errno.EACCES) {
      return false;
    }
    file.check("lock it", result);
    return true;
  }

  private Optional<Range> anyOtherLock(Range range) throws IOException {
    requireAdvisory();
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment lock = struct(arena, F_WRLCK, range);
      long result = file.use(fd -> Syscall.FCNTL.call(fd, F_OFD_GETLK, lock.address()));
      file.check("read its locks", result);
      return lock.get(JAVA_SHORT, TYPE_OFFSET) == F_UNLCK
          ? Optional.empty()
          : Optional.of(
              new Range(lock.get(JAVA_LONG, START_OFFSET), lock.get(JAVA_LONG, LENGTH_OFFSET)));
    }
  }

  private static long set(int fd, short type, Range range) {
    try (Arena arena = Arena.ofConfined()) {
      return Syscall.FCNTL.call(fd, F_OFD_SETLK, struct(arena, type, range).address());
    }
  }

  private static MemorySegment struct(Arena arena, short type, Range range) {
    MemorySegment lock = arena.allocate(STRUCT_BYTES, Long.BYTES);
    lock.set(JAVA_SHORT, TYPE_OFFSET, type);
    lock.set(JAVA_LONG, START_OFFSET, range.start());
    lock.set(JAVA_LONG, LENGTH_OFFSET, range.length());
    return lock;
  }

  private void requireAdvisory() throws IOException {
    if (mandatory) {
      throw file.failure(
          "SMB's locks cannot fence a node, and would block its data; mount with nobrl, and use"
              + " --fence-agent between hosts");
    }
  }

  private IOException lockedByStranger() {
    return file.failure("another program has locked it; stop that program first");
  }
}
