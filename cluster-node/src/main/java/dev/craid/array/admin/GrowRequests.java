package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.engine.BitmapDaemon;
import dev.craid.array.engine.DiskChecks;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.OpenMembers;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Message;
import dev.craid.md.BitmapHeader;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.bitmap.BitmapMove;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Job;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** Changes the size, the number of mirrors or the bitmap of a running array. */
public final class GrowRequests {
  private static final int DEFAULT_SLOTS = 4;
  private static final int MIN_BITMAP_CHUNK_BYTES = 4096;
  private static final int MAX_MIRRORS = 64;
  private static final int PAGE_BYTES = 4096;

  private final ActiveArray array;
  private final Incarnation incarnation;
  private final Cluster cluster;
  private final ArrayMetadata metadata;
  private final BitmapArea area;

  GrowRequests(NodeContext node, ArraySession session, ActiveArray array) {
    this.array = array;
    incarnation = session.incarnation();
    cluster = session.cluster();
    metadata = array.metadata();
    area = new BitmapArea(node.io());
  }

  public void apply(GrowRequest request) throws IOException {
    Job change =
        switch (request.getChangeCase()) {
          case MEMBER_SIZE_BYTES -> () -> resize(request);
          case RAID_DEVICES ->
              () -> metadata.update(roster -> withMirrors(roster, request.getRaidDevices()));
          case BITMAP -> () -> switchBitmap(request.getBitmap());
          case CHANGE_NOT_SET ->
              throw Refusal.invalid("name a size, a number of devices or a bitmap");
        };
    array
        .syncer()
        .excluding(
            () -> {
              try (var _ = array.adminToken()) {
                array.syncer().requireNoWork();
                change.run();
              }
            });
  }

  public static BitmapKind kindOf(Roster roster, BitmapHeader geometry) {
    if (!roster.hasBitmap()) {
      return BitmapKind.BITMAP_KIND_NONE;
    }
    return geometry.clustered()
        ? BitmapKind.BITMAP_KIND_CLUSTERED
        : BitmapKind.BITMAP_KIND_INTERNAL;
  }

  private void resize(GrowRequest request) throws IOException {
    Roster roster = metadata.roster();
    long sizeBytes = newSizeBytes(roster, request.getMemberSizeBytes());
    Roster planned = resized(roster, sizeBytes);
    long oldEnd = roster.layout().arraySizeBytes();
    if (sizeBytes == roster.superblock().sizeSectors() * Member.SECTOR_BYTES) {
      return;
    }
    if (planned.layout().arraySizeBytes() < oldEnd && !request.getForce()) {
      throw Refusal.precondition(
          "that would cut off the array's last %d bytes; shrink what is on it first, then use --force"
              .formatted(oldEnd - planned.layout().arraySizeBytes()));
    }
    long dirtyFrom = request.getAssumeClean() ? Long.MAX_VALUE : oldEnd;
    BitmapHeader present = geometry();
    BitmapHeader wanted =
        BitmapArea.header(
                planned,
                present.chunkBytes(),
                present.nodes(),
                present.clusterName(),
                present.delaySeconds())
            .withWriteBehind(present.writeBehind());
    boolean hasBitmap = roster.hasBitmap();
    withWritesHeld(
        sizeBytes,
        current ->
            hasBitmap
                ? new BitmapMove(area, current, present, resized(current, sizeBytes), wanted)
                    .write(cluster.slot(), dirtyFrom)
                : resized(current, sizeBytes),
        () -> {
          BitmapHeader now = geometry();
          if (!hasBitmap && dirtyFrom < planned.layout().arraySizeBytes()) {
            var added = new BitSet();
            added.set((int) (dirtyFrom / now.chunkBytes()), now.chunks());
            array.view().bitmap().merge(added);
          }
        });
  }

  private void switchBitmap(Bitmap request) throws IOException {
    BitmapHeader present = geometry();
    Optional<BitmapHeader> wanted = wantedBitmap(request);
    if (request.getKind() == kindOf(metadata.roster(), present)) {
      throw Refusal.precondition(
          "the array has that kind of bitmap already; to change the slots, stop it and use craid grow --nodes");
    }
    requireSwitchable(request.getKind());
    if (request.getKind() == BitmapKind.BITMAP_KIND_CLUSTERED) {
      metadata.updateNote(note -> note.toBuilder().clearOwnerKey().build());
    }
    List<Integer> locked = lockAllBitmaps(present.slots());
    int ownSlot = cluster.slot();
    try {
      withWritesHeld(
          0,
          current -> {
            if (array.view().bitmap().needsSync()) {
              throw Refusal.precondition("a resync is pending; try again after craid wait");
            }
            Roster next =
                wanted.isPresent()
                    ? new BitmapMove(area, current, present, current, wanted.get())
                        .write(0, Long.MAX_VALUE)
                    : current.withSuperblock(
                        current.superblock().toBuilder()
                            .feature(Feature.BITMAP_OFFSET, false)
                            .feature(Feature.CLUSTERED, false)
                            .bitmapOffsetSectors(0)
                            .build());
            moveToFirstSlot(current, locked);
            return next;
          },
          () -> {});
    } catch (IOException e) {
      if (cluster.slot() != ownSlot) {
        incarnation.end(e); // Its lock and its bits are no longer in one slot.
      }
      throw e;
    } finally {
      for (int slot : locked) {
        if (slot != cluster.slot()) {
          cluster.unlockSlot(slot);
        }
      }
    }
  }

  private void requireSwitchable(BitmapKind kind) throws Refusal {
    Superblock superblock = metadata.roster().superblock();
    if (superblock.level() == 0 || superblock.hasPpl() || superblock.has(Feature.JOURNAL)) {
      throw Refusal.precondition(
          "its consistency policy, %s, takes no bitmap, and is fixed at creation"
              .formatted(superblock.consistencyPolicy()));
    }
    if (kind != BitmapKind.BITMAP_KIND_NONE
        && !metadata.live().view().bitmap().unsynced().isEmpty()) {
      throw Refusal.precondition(
          "its write hole is open, which a new bitmap would not show; rebuild the missing member first");
    }
    if (kind != BitmapKind.BITMAP_KIND_CLUSTERED) {
      return;
    }
    if (metadata.roster().hasParity()) {
      throw Refusal.precondition(
          "Linux has no clustered bitmap with parity; use --bitmap=internal");
    }
    if (!cluster.peers().isEmpty()) {
      throw Refusal.precondition(
          "the array also runs on %s; stop it there first"
              .formatted(
                  cluster.peers().stream().map(Peer::name).collect(Collectors.joining(", "))));
    }
  }

  private void moveToFirstSlot(Roster roster, List<Integer> locked) throws IOException {
    int old = cluster.slot();
    if (old != 0) {
      if (!OpenMembers.claimSlot(roster, 0)) {
        throw Refusal.precondition("another process still holds slot 0 on the members; stop it");
      }
      locked.add(old);
      cluster.useSlot(0);
      metadata.live().setSlot(0, cluster.self(), array.view().syncOf(old));
      metadata.live().forgetSlot(old);
    }
  }

  private List<Integer> lockAllBitmaps(int slots) throws IOException {
    var locked = new ArrayList<Integer>();
    for (int slot = 0; slot < slots; slot++) {
      if (slot == cluster.slot()) {
        continue;
      }
      if (!cluster.tryLockSlot(slot)) {
        for (int held : locked) {
          cluster.unlockSlot(held);
        }
        throw Refusal.precondition(
            "the array also runs on %s; stop it there first"
                .formatted(
                    cluster.slotHolders().values().stream()
                        .map(Peer::name)
                        .collect(Collectors.joining(", "))));
      }
      locked.add(slot);
    }
    return locked;
  }

  /** Runs an update while no node writes to the array or to its slot. */
  private void withWritesHeld(
      long memberSizeBytes, ArrayMetadata.RosterChange change, Job afterwards) throws IOException {
    try {
      cluster.broadcast(new Message.BitmapResize(memberSizeBytes));
      metadata.quiesce();
      List<String> objectors = cluster.objectors();
      if (!objectors.isEmpty()) {
        throw new Refusal(
            Refusal.Code.ABORTED,
            "%s does not see the members' new size yet; rescan them there"
                .formatted(String.join(", ", objectors)));
      }
      // Peers must not balance reads over new space, or over chunks whose bits come here.
      array.window().announceComingResync();
      metadata.update(change);
      afterwards.run();
    } catch (IOException e) {
      array.resume(e);
      throw e;
    } finally {
      array.window().announcePending();
    }
  }

  private Optional<BitmapHeader> wantedBitmap(Bitmap request) throws Refusal {
    boolean clustered = request.getKind() == BitmapKind.BITMAP_KIND_CLUSTERED;
    if (request.getKind() == BitmapKind.BITMAP_KIND_NONE) {
      return Optional.empty();
    }
    if (!clustered && request.getKind() != BitmapKind.BITMAP_KIND_INTERNAL) {
      throw Refusal.invalid("the bitmap must be none, internal or clustered");
    }
    Roster roster = metadata.roster();
    long chunkBytes =
        request.getChunkBytes() == 0 ? geometry().chunkBytes() : request.getChunkBytes();
    if (Long.bitCount(chunkBytes) != 1
        || chunkBytes < MIN_BITMAP_CHUNK_BYTES
        || chunkBytes > BitmapHeader.MAX_CHUNK_BYTES) {
      throw Refusal.invalid("the bitmap chunk must be a power of two from 4K to 1G");
    }
    int slots = request.getSlots() == 0 ? DEFAULT_SLOTS : request.getSlots();
    BitmapArea.requireSlotCount(slots);
    String clusterName = request.getClusterName().isEmpty() ? "craid" : request.getClusterName();
    try {
      return Optional.of(
          BitmapArea.header(
              roster,
              (int) chunkBytes,
              clustered ? slots : 0,
              clustered ? clusterName : "",
              BitmapDaemon.delaySeconds(array.view())));
    } catch (IllegalArgumentException e) {
      throw Refusal.invalid(String.valueOf(e.getMessage()));
    }
  }

  private static long newSizeBytes(Roster roster, long requestedBytes) throws IOException {
    if (!roster.layout().resizable()) {
      throw Refusal.precondition(
          roster.superblock().level() == 10
              ? "a far layout cannot be resized, because its copies would move"
              : "craid cannot resize %s; do that under Linux"
                  .formatted(roster.layout().levelName()));
    }
    long bytes = requestedBytes;
    if (bytes == 0) {
      bytes = Long.MAX_VALUE;
      for (Member member : roster.members()) {
        bytes = Math.min(bytes, DiskChecks.roomBytes(member));
      }
    }
    long unit = Math.max(PAGE_BYTES, roster.layout().chunkBytes());
    if (bytes < unit) {
      throw Refusal.invalid(
          "the size must be from %d bytes to what the members hold".formatted(unit));
    }
    DiskChecks.requireRoom(roster, bytes / unit * unit);
    return bytes / unit * unit;
  }

  private static Roster resized(Roster roster, long sizeBytes) throws IOException {
    Roster result =
        roster.withSuperblock(
            roster.superblock().toBuilder().sizeSectors(sizeBytes / Member.SECTOR_BYTES).build());
    for (Member member : roster.members()) {
      result =
          result.with(
              member.withStored(
                  member.stored().toBuilder()
                      .dataSizeSectors(DiskChecks.roomBytes(member) / Member.SECTOR_BYTES)
                      .build()));
    }
    return result;
  }

  private static Roster withMirrors(Roster roster, int count) throws Refusal {
    if (roster.superblock().level() != 1) {
      throw Refusal.precondition("only raid1 can change its number of devices");
    }
    if (count < 2 || count > MAX_MIRRORS) {
      throw Refusal.invalid("raid1 has from 2 to %d devices".formatted(MAX_MIRRORS));
    }
    if (roster.writable().size() > count) {
      throw Refusal.precondition(
          "the array has %d active members; fail and remove the ones to drop first"
              .formatted(roster.writable().size()));
    }
    Roster result = roster;
    for (Member member : roster.where(each -> each.isWritable() && each.role() >= count)) {
      result =
          result.with(
              member.withRole(
                  IntStream.range(0, count).filter(result::isVacant).findFirst().orElseThrow()));
    }
    return result.withSuperblock(result.superblock().toBuilder().raidDisks(count).build());
  }

  private BitmapHeader geometry() {
    return array.view().bitmap().geometry();
  }
}
