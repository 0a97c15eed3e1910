package dev.craid.raid.badblock;

import dev.craid.md.BadBlockList;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.volume.Extent;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Sectors of several members, gathered to go on their lists or come off them. Thread-safe. */
public final class MemberSectors {
  private final Map<MemberDisk, BadBlockList> byDisk = new ConcurrentHashMap<>();

  /** The sectors count from the copy's offset. */
  public void add(Copy copy, BitSet sectors) {
    for (Extent run : SectorSets.runs(sectors)) {
      add(copy.disk(), copy.offsetBytes() + run.startBytes(), run.lengthBytes());
    }
  }

  public void add(MemberDisk disk, long diskOffsetBytes, long lengthBytes) {
    long first = diskOffsetBytes / Member.SECTOR_BYTES;
    var run = new BadBlockList.Run(first, first + lengthBytes / Member.SECTOR_BYTES);
    byDisk.merge(disk, BadBlockList.of(List.of(run)), BadBlockList::with);
  }

  public void addAll(MemberSectors other) {
    other.byDisk.forEach((disk, sectors) -> byDisk.merge(disk, sectors, BadBlockList::with));
  }

  public BadBlockList on(MemberDisk disk) {
    return byDisk.getOrDefault(disk, BadBlockList.EMPTY);
  }

  public Set<MemberDisk> disks() {
    return Set.copyOf(byDisk.keySet());
  }

  public boolean isEmpty() {
    return byDisk.isEmpty();
  }

  /** Whether the members' lists hold all of them already. */
  public boolean areListedIn(Roster roster) {
    return roster.members().stream()
        .allMatch(member -> on(member.disk()).without(member.badBlocks()).isEmpty());
  }
}
