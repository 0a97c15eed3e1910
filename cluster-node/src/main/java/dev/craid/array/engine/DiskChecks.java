package dev.craid.array.engine;

import dev.craid.cluster.fence.FencePolicy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.Optional;

/** What every node checks of a disk before it uses it, or more of it. */
public final class DiskChecks {
  private DiskChecks() {}

  public static void requireFit(Roster roster, MemberDisk disk, FencePolicy fence) throws Refusal {
    if (disk.blockBytes() > roster.blockBytes()
        || roster.layout().arraySizeBytes() % disk.blockBytes() != 0) {
      throw Refusal.precondition(
          "%s has blocks of %d bytes, too large for this array".formatted(disk, disk.blockBytes()));
    }
    Optional<String> doubt = disk.marks().doubt();
    if (doubt.isPresent() && !fence.needsNoMarks()) {
      throw Refusal.precondition(disk + " " + doubt.get());
    }
    if (doubt.isPresent() || !disk.marks().reachAllHosts()) {
      var _ = fence.endedBoots().get(); // Records this boot, for the next to know that it is over.
    }
  }

  public static void requireRoom(Roster roster, long memberSizeBytes) throws IOException {
    for (Member member : roster.members()) {
      if (roomBytes(member) < memberSizeBytes) {
        throw Refusal.precondition(
            "%s has room for only %d bytes of data; enlarge it first"
                .formatted(member.disk(), roomBytes(member)));
      }
    }
  }

  public static long roomBytes(Member member) throws IOException {
    return member.disk().sizeBytes() - member.dataOffsetBytes();
  }
}
