package dev.craid.tools.offline;

import dev.craid.cluster.metadata.SuperblockWriter;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.md.BitmapHeader;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.bitmap.BitmapMove;
import dev.craid.raid.member.ArrayNames;
import dev.craid.raid.member.Assembly;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;

/** Changes the number of bitmap slots of an array that no node is running. */
public final class OfflineGrow {
  private OfflineGrow() {}

  /**
   * Keeps every dirty bit. A refusal changes no byte, and a crash leaves the old or the new bitmap.
   */
  public static void setSlots(
      DiskOpener opener, BlockingIo io, String array, List<String> members, int slots)
      throws IOException {
    BitmapArea.requireSlotCount(slots);
    try (UnusedMembers claimed = UnusedMembers.claim(opener, members, Set.of())) {
      Roster roster = assemble(io, array, claimed.disks());
      var area = new BitmapArea(io);
      BitmapHeader present = area.geometry(roster);
      if (!present.clustered()) {
        throw Refusal.precondition(
            array + " has no clustered bitmap; give it one with craid grow --bitmap=clustered");
      }
      for (int slot = slots; slot < present.slots(); slot++) {
        if (!area.read(roster, present, slot).bits().isEmpty()) {
          throw Refusal.precondition(
              "slot %d has dirty chunks; run the array until it is clean, stop it, and try again"
                  .formatted(slot));
        }
      }
      if (slots == present.slots()) {
        return;
      }
      BitmapHeader wanted =
          BitmapArea.header(
              roster, present.chunkBytes(), slots, present.clusterName(), present.delaySeconds());
      var move = new BitmapMove(area, roster, present, roster, wanted);
      var writer = new SuperblockWriter(io, Clock.SYSTEM);
      if (writer.level(roster).members().size() < roster.members().size()) {
        throw Refusal.precondition(
            "a member cannot be written; start the array and replace it first");
      }
      writer.store(roster, move.write(0, Long.MAX_VALUE), _ -> {});
    }
  }

  private static Roster assemble(BlockingIo io, String array, List<BlockDevice> disks)
      throws IOException {
    for (BlockDevice disk : disks) {
      if (new MemberMetadata(io)
          .readSuperblock(disk)
          .filter(each -> ArrayNames.matches(array, each))
          .isEmpty()) {
        throw Refusal.precondition("%s is not a member of %s".formatted(disk.address(), array));
      }
    }
    Roster roster = OfflineRoster.read(io, disks);
    Superblock table = roster.superblock();
    long active =
        IntStream.range(0, table.maxDev())
            .filter(number -> Assembly.isActive(table.role(number)))
            .count();
    if (roster.writable().size() < active || !roster.isUsable()) {
      throw Refusal.precondition(
          "%s has %d active members, and only %d of them are listed; list them all"
              .formatted(array, active, roster.writable().size()));
    }
    return roster;
  }
}
