package dev.craid.cluster.metadata;

import dev.craid.disk.BlockingIo;
import dev.craid.md.BadBlockList;
import dev.craid.md.BadBlockPage;
import dev.craid.raid.badblock.UnknownLists;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import java.io.IOException;
import java.util.Optional;

/** Writes members' changed bad-block lists. Each counts once the roster that names it is stored. */
final class BadBlockPages {
  private final BlockingIo io;

  BadBlockPages(BlockingIo io) {
    this.io = io;
  }

  /** The member with the list, which fits a page. Empty if no page takes it. */
  Optional<Member> write(Roster roster, Member member, BadBlockList list) throws IOException {
    if (list.isEmpty()) {
      return Optional.of(member.withBadBlocks(new BadBlockPage(list, 0)));
    }
    int bitmapBytes = roster.hasBitmap() ? new BitmapArea(io).geometry(roster).areaBytes() : 0;
    for (BadBlockPage page :
        BadBlockPage.placesFor(list, member.superblockIn(roster.superblock()), bitmapBytes)) {
      page.write(io, member.disk());
      if (page.isOn(io, member.disk())) {
        return Optional.of(member.withBadBlocks(page));
      }
    }
    return Optional.empty();
  }

  /** Writes again the lists that only memory has, and rebuilds members whose list nobody has. */
  Roster restore(Roster roster) throws IOException {
    Roster result = roster;
    for (Member member : roster.where(each -> each.stored().badBlocks().isUnknown())) {
      try {
        if (!member.badBlocks().isUnknown()
            && member.badBlockPage().offsetSectors() == member.stored().bblogOffsetSectors()) {
          result = result.with(write(roster, member, member.badBlocks()).orElse(member));
        }
      } catch (MemberFailure _) {
        // The next update tries again, and the next write finds out what is wrong with the disk.
      }
    }
    return UnknownLists.rebuilding(result);
  }
}
