package dev.craid.cluster.metadata;

import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.BlockDevice;
import dev.craid.md.MemberLabel;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.function.Predicate;

/** The disks that one incarnation has open. Each carries its mark before it can be written. */
public final class OpenMembers {
  /** Puts the lease and the time limit around a disk. */
  public interface Guard {
    MemberDisk around(BlockDevice device);
  }

  private record Retired(UUID uuid, MemberDisk disk) {}

  private static final int MAX_MOVES = 3;

  /** On LIO, a key that was left under this node's name is first watched for signs of life. */
  private static final Duration SEAT_WATCH = Duration.ofSeconds(5);

  private final DeviceScanner scanner;
  private final Cluster cluster;
  private final Guard guard;
  private final Map<UUID, MemberDisk> open = new HashMap<>();
  private final List<Retired> retired = new ArrayList<>();
  private boolean closed;

  public OpenMembers(DeviceScanner scanner, Cluster cluster, Guard guard) {
    this.scanner = scanner;
    this.cluster = cluster;
    this.guard = guard;
  }

  /** The member's disk, which is searched for and opened if need be. */
  public MemberDisk attach(UUID uuid) throws IOException {
    synchronized (this) {
      MemberDisk disk = open.get(uuid);
      if (disk != null) {
        return disk;
      }
    }
    return attach(uuid, scanner.locate(uuid));
  }

  /**
   * The address is where the member was seen. Another disk may be there by now, which must be
   * neither marked nor asked for proof of a fence.
   */
  public MemberDisk attach(UUID uuid, String address) throws IOException {
    for (int moves = 0; moves < MAX_MOVES; moves++) {
      MemberDisk disk = openUnmarked(moves == 0 ? address : scanner.locate(uuid));
      if (isRecognised(uuid, disk)) {
        adopt(uuid, disk);
        return disk;
      }
      disk.close();
    }
    throw Refusal.unavailable(
        "member %s keeps changing its address".formatted(scanner.describe(uuid)));
  }

  /** From now on the disk is used only while its superblock names it as this member. */
  public static void recognise(UUID uuid, MemberDisk disk) throws IOException {
    disk.ask(
        () -> {
          MemberLabel.require(disk.marks(), uuid);
          return true;
        });
  }

  /** For reading only. The caller closes it, or passes it to {@link #adopt}. */
  public MemberDisk openUnmarked(String address) throws IOException {
    return guard.around(scanner.open(address));
  }

  /** Marks the disk, and keeps it as that member. Closes it on failure. */
  public void adopt(UUID uuid, MemberDisk disk) throws IOException {
    boolean kept = false;
    try {
      requireNothingOut(uuid, disk);
      // Survivors may have looked for the mark before it was there, so membership is checked after.
      disk.ask(
          disk.marks().outliveHolder() ? SEAT_WATCH : Duration.ZERO,
          () -> {
            disk.marks().register(cluster.self().key(), cluster::isStillMember);
            return true;
          });

      int slot = cluster.slot();
      if (slot >= 0 && !disk.ask(() -> disk.marks().claimSlot(slot))) {
        throw Refusal.precondition(
            "another process holds slot %d of %s; stop it".formatted(slot, disk));
      }
      kept = keep(uuid, disk);
      if (!kept) {
        throw Refusal.unavailable(
            "this node has left the array, or has %s open already".formatted(disk));
      }
      scanner.remember(uuid, disk.address());
    } finally {
      if (!kept) {
        disk.close();
      }
    }
  }

  /** Takes the slot's lock on every member. Returns false if another process has it on one. */
  public static boolean claimSlot(Roster roster, int slot) throws IOException {
    for (Member member : roster.members()) {
      if (!member.disk().ask(() -> member.disk().marks().claimSlot(slot))) {
        return false;
      }
    }
    return true;
  }

  public synchronized Map<UUID, MemberDisk> all() {
    return Map.copyOf(open);
  }

  /** Closes the disks that are not in the roster. */
  public void retainOnly(Roster roster) {
    closeWhere(disk -> roster.on(disk).isEmpty());
  }

  /** Closes all, though they may be opened again. */
  public void release() {
    closeWhere(_ -> true);
  }

  public void close() {
    synchronized (this) {
      closed = true;
    }
    closeWhere(_ -> true);
  }

  /** Whether all is closed, and no request can still reach one of these members. */
  public synchronized boolean isQuiet(Predicate<UUID> members) {
    return closed
        && open.isEmpty()
        && retired.stream().allMatch(old -> old.disk().isQuiet() || !members.test(old.uuid()));
  }

  private boolean isRecognised(UUID uuid, MemberDisk disk) throws IOException {
    try {
      if (!scanner.isMember(disk, uuid)) {
        return false;
      }
      recognise(uuid, disk);
      return true;
    } catch (IOException e) {
      disk.close();
      throw e;
    }
  }

  private synchronized void requireNothingOut(UUID uuid, MemberDisk disk) throws Refusal {
    if (disk.marks().outliveHolder() && disk.marks().doubt().isEmpty()) {
      return; // Registering the key again fences and drains its earlier opener.
    }
    for (Retired old : retired) {
      if (!old.disk().isQuiet()
          && (old.uuid().equals(uuid) || old.disk().marks().scope().equals(disk.marks().scope()))) {
        throw Refusal.precondition(
            "%s still has a request from before it failed; try again when it answers"
                .formatted(disk));
      }
    }
  }

  private synchronized boolean keep(UUID uuid, MemberDisk disk) {
    return !closed && open.putIfAbsent(uuid, disk) == null;
  }

  private void closeWhere(Predicate<MemberDisk> unwanted) {
    var closing = new ArrayList<MemberDisk>();
    synchronized (this) {
      retired.removeIf(old -> old.disk().isQuiet());
      open.forEach(
          (uuid, disk) -> {
            if (unwanted.test(disk)) {
              closing.add(disk);
              retired.add(new Retired(uuid, disk));
            }
          });
      open.values().removeAll(closing);
    }
    MemberDisk.closeAll(closing);
  }
}
