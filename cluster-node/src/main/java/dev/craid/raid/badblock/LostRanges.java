package dev.craid.raid.badblock;

import dev.craid.md.BadBlockList;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.volume.Extent;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** What the members' bad-block lists mean in the array's bytes. Results are merged and in order. */
public final class LostRanges {
  private static final int SECTOR = Member.SECTOR_BYTES;
  private static final int MAX_NAMED = 4;

  private LostRanges() {}

  /** The ranges that the lists leave without a source, so that reads of them fail. */
  public static List<Extent> of(Roster roster) {
    List<Member> known = roster.where(each -> each.isInSync() && !each.badBlocks().isUnknown());
    if (!roster.layout().covers(role -> known.stream().anyMatch(each -> each.role() == role))) {
      return List.of(new Extent(0, roster.layout().arraySizeBytes()));
    }
    var lost = new ArrayList<Extent>();
    for (Member member : known) {
      for (Extent range :
          mapped(
              roster.layout().syncLayout(), member.role(), member.stored(), member.badBlocks())) {
        addLost(roster, range, lost);
      }
    }
    return merged(lost);
  }

  /** The array's data in the sectors that a member lists. Parity is none. */
  public static List<Extent> dataIn(Layout layout, int role, Superblock own) {
    return merged(mapped(layout, role, own, own.badBlocks()));
  }

  public static List<Extent> merged(Collection<Extent> ranges) {
    return without(ranges, List.of());
  }

  /** All ranges are of whole sectors. */
  public static List<Extent> without(Collection<Extent> ranges, Collection<Extent> removed) {
    return sectorsOf(ranges).without(sectorsOf(removed)).runs().stream()
        .map(run -> new Extent(run.startSector() * SECTOR, run.endSector() * SECTOR))
        .toList();
  }

  /** Such as "bytes 0 to 511, 4096 to 8191". Each range names its last byte, not the one after. */
  public static String describe(List<Extent> ranges) {
    String more =
        ranges.size() > MAX_NAMED ? " and %d more ranges".formatted(ranges.size() - MAX_NAMED) : "";
    return ranges.stream()
        .limit(MAX_NAMED)
        .map(range -> range.startBytes() + " to " + (range.endBytes() - 1))
        .collect(Collectors.joining(", ", "bytes ", more));
  }

  private static BadBlockList sectorsOf(Collection<Extent> ranges) {
    return BadBlockList.of(
        ranges.stream()
            .map(
                range ->
                    new BadBlockList.Run(range.startBytes() / SECTOR, range.endBytes() / SECTOR))
            .toList());
  }

  /** Each result lies within one run of the layout. */
  private static List<Extent> mapped(Layout layout, int role, Superblock own, BadBlockList list) {
    long first = own.dataOffsetSectors();
    var ranges = new ArrayList<Extent>();
    for (BadBlockList.Run run :
        list.within(new BadBlockList.Run(first, first + layout.memberSizeBytes() / SECTOR))) {
      long end = (run.endSector() - first) * SECTOR;
      for (long at = (run.startSector() - first) * SECTOR; at < end; ) {
        long offset = layout.arrayOffsetBytes(role, at);
        long length =
            Math.min(
                end - at,
                offset < 0
                    ? layout.chunkBytes() - at % layout.chunkBytes()
                    : layout.runBytes(offset));
        if (offset >= 0) {
          ranges.add(new Extent(offset, offset + length));
        }
        at += length;
      }
    }
    return ranges;
  }

  /** The range is of the sync layout, and has one set of copies. */
  private static void addLost(Roster roster, Extent range, List<Extent> lost) {
    List<Copy> copies =
        roster.copies(range.startBytes()).stream()
            .filter(copy -> copy.member().isInSync())
            .toList();
    var edges = new TreeSet<>(List.of(0L, range.lengthBytes()));
    for (Copy copy : copies) {
      long first = copy.offsetBytes() / SECTOR;
      var whole = new BadBlockList.Run(first, first + range.lengthBytes() / SECTOR);
      for (BadBlockList.Run run : copy.member().badBlocks().within(whole)) {
        edges.add((run.startSector() - first) * SECTOR);
        edges.add((run.endSector() - first) * SECTOR);
      }
    }
    for (long edge : edges.headSet(range.lengthBytes())) {
      long start = range.startBytes() + edge;
      long length = Objects.requireNonNull(edges.higher(edge)) - edge;
      Set<Integer> sources =
          copies.stream()
              .filter(copy -> !copy.member().isListed(copy.offsetBytes() + edge, length))
              .map(copy -> copy.member().role())
              .collect(Collectors.toSet());
      if (!(roster.layout() instanceof ParityLayout layout)) {
        if (sources.isEmpty()) {
          lost.add(new Extent(start, start + length));
        }
      } else if (!layout.covers(sources::contains)) {
        IntStream.range(0, layout.raidDisks())
            .filter(role -> !sources.contains(role))
            .mapToLong(role -> layout.arrayOffsetBytes(role, start))
            .filter(offset -> offset >= 0)
            .forEach(offset -> lost.add(new Extent(offset, offset + length)));
      }
    }
  }
}
