package dev.craid.raid.badblock;

import dev.craid.md.BadBlockList;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;

/** Sets of a buffer's sectors: bit n stands for the 512 bytes from {@code 512 * n} on. */
public final class SectorSets {
  private static final int SECTOR = Member.SECTOR_BYTES;

  private SectorSets() {}

  public static BitSet all(int lengthBytes) {
    return of(new Extent(0, lengthBytes));
  }

  public static BitSet of(Extent bytes) {
    var sectors = new BitSet();
    sectors.set((int) (bytes.startBytes() / SECTOR), (int) Math.ceilDiv(bytes.endBytes(), SECTOR));
    return sectors;
  }

  public static BitSet both(BitSet one, BitSet other) {
    var result = (BitSet) one.clone();
    result.and(other);
    return result;
  }

  public static BitSet either(BitSet one, BitSet other) {
    var result = (BitSet) one.clone();
    result.or(other);
    return result;
  }

  public static BitSet without(BitSet one, BitSet other) {
    var result = (BitSet) one.clone();
    result.andNot(other);
    return result;
  }

  /** In bytes from the start of the buffer. */
  public static List<Extent> runs(BitSet sectors) {
    var runs = new ArrayList<Extent>();
    for (int first = sectors.nextSetBit(0); first >= 0; ) {
      int after = sectors.nextClearBit(first);
      runs.add(new Extent((long) first * SECTOR, (long) after * SECTOR));
      first = sectors.nextSetBit(after);
    }
    return runs;
  }

  public static ByteBuf slice(ByteBuf buffer, Extent run) {
    return buffer.slice((int) run.startBytes(), (int) run.lengthBytes());
  }

  public static void zero(ByteBuf buffer, BitSet sectors) {
    runs(sectors).forEach(run -> buffer.setZero((int) run.startBytes(), (int) run.lengthBytes()));
  }

  public static void copy(ByteBuf from, ByteBuf to, BitSet sectors) {
    for (Extent run : runs(sectors)) {
      to.setBytes((int) run.startBytes(), from, (int) run.startBytes(), (int) run.lengthBytes());
    }
  }

  /** The copy's sectors that are on its member's list, rounded out to whole blocks. */
  public static BitSet listed(Copy copy, int lengthBytes, int blockBytes) {
    var sectors = new BitSet();
    if (copy.member().isListed(copy.offsetBytes(), lengthBytes)) {
      long first = copy.offsetBytes() / SECTOR;
      int count = lengthBytes / SECTOR;
      int block = blockBytes / SECTOR;
      for (BadBlockList.Run run :
          copy.member().badBlocks().within(new BadBlockList.Run(first, first + count))) {
        sectors.set(
            (int) (run.startSector() - first) / block * block,
            Math.min(count, Math.ceilDiv((int) (run.endSector() - first), block) * block));
      }
    }
    return sectors;
  }
}
