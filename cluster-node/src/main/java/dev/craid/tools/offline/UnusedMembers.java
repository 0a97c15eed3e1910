package dev.craid.tools.offline;

import static java.util.stream.Collectors.joining;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.Marks;
import dev.craid.support.error.Refusal;
import java.io.Closeable;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Distinct disks, open for writing, that nobody else uses.
 *
 * <p>Each is marked before any is inspected, so of two users who race at least one sees the other.
 * Each gets a key of its own, so a disk that is listed under two names shows one of our other keys.
 */
final class UnusedMembers implements Closeable {
  private static final SecureRandom RANDOM = new SecureRandom();

  private final List<BlockDevice> disks = new ArrayList<>();
  private final Map<Long, BlockDevice> byKey = new HashMap<>();

  private UnusedMembers() {}

  /** Evicts the stale keys, but only if nothing else stands in the way. */
  static UnusedMembers claim(DiskOpener opener, List<String> addresses, Set<Long> staleKeys)
      throws IOException {
    var members = new UnusedMembers();
    try {
      for (String address : addresses) {
        members.mark(opener.open(address, DiskOpener.Access.READ_WRITE), staleKeys);
      }
      for (BlockDevice disk : members.disks) {
        requireUnused(disk, staleKeys);
      }
      for (BlockDevice disk : members.disks) {
        evict(disk, staleKeys);
      }
      return members;
    } catch (IOException | RuntimeException e) {
      members.close();
      throw e;
    }
  }

  /** In the order of the addresses. */
  List<BlockDevice> disks() {
    return disks;
  }

  @Override
  public void close() {
    disks.forEach(BlockDevice::close);
  }

  private void mark(BlockDevice disk, Set<Long> staleKeys) throws IOException {
    disks.add(disk);
    for (long key : disk.marks().otherKeys()) {
      BlockDevice same = byKey.get(key);
      if (same != null) {
        String alias = same.address().equals(disk.address()) ? "" : ", also as " + disk.address();
        throw Refusal.invalid(
            same.address() + " is listed twice" + alias + "; list each disk once");
      }
    }
    if (disk.marks().outliveHolder()) {
      requireUnused(disk, staleKeys); // On LIO, a mark replaces a stale one of the same name.
    }
    long key = RANDOM.nextLong(1, 1L << 62);
    disk.marks().register(key);
    byKey.put(key, disk);
  }

  private static void requireUnused(BlockDevice disk, Set<Long> staleKeys) throws IOException {
    Marks marks = disk.marks();
    var keys = new HashSet<>(marks.otherKeys());
    // A silent holder may only be paused or cut off, so its key goes only if the user names it.
    boolean silent = !keys.isEmpty() && marks.outliveHolder() && !marks.othersAreLive(keys);
    if (silent) {
      keys.removeAll(staleKeys);
    }
    if (keys.isEmpty()) {
      return;
    }
    String wayOut = "stop the array on every node first";
    if (silent) {
      wayOut +=
          ", or if the holders of its reservation keys are gone for good, add --evict-keys="
              + keys.stream().sorted().map("0x%x"::formatted).collect(joining(","));
    }
    throw Refusal.precondition(disk.address() + " is in use; " + wayOut);
  }

  private static void evict(BlockDevice disk, Set<Long> staleKeys) throws IOException {
    for (long key : disk.marks().otherKeys()) {
      if (staleKeys.contains(key) && disk.marks().outliveHolder() && !disk.marks().evict(key)) {
        throw Refusal.precondition(
            "%s did not give up key 0x%x; clear its reservations at the target"
                .formatted(disk.address(), key));
      }
    }
    requireUnused(disk, Set.of());
  }
}
