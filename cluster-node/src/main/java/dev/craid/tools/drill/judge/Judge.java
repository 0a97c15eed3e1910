package dev.craid.tools.drill.judge;

import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.IntStream;

/** The history of every range that a drill writes. Its size does not depend on the run's length. */
public final class Judge {
  final Sectors sectors;
  final Fences fences;
  final Problems findings;
  public final List<RangeHistory> ranges;
  public final LongAdder writesVerified = new LongAdder();
  public final LongAdder writesLost = new LongAdder();
  public final LongAdder writesInDoubt = new LongAdder();
  private final AtomicLong version = new AtomicLong();

  public Judge(int rangeCount, Sectors sectors, Fences fences, Problems findings) {
    this.sectors = sectors;
    this.fences = fences;
    this.findings = findings;
    ranges =
        IntStream.range(0, rangeCount)
            .mapToObj(index -> new RangeHistory(this, (long) index * RangeHistory.SECTORS))
            .toList();
  }

  long nextVersion() {
    return version.incrementAndGet();
  }

  public byte[] dataOf(RangeHistory range, RangeHistory.JudgedWrite write) {
    return sectors.make(range.firstSector + write.first, write.count, write.content);
  }

  public void fenced(String node, long atNanos) {
    ranges.forEach(range -> range.fenced(node, atNanos));
  }

  /** Judges a range's copies as the members hold them, with nothing in flight and no sync due. */
  public void checkCopies(RangeHistory range, List<byte[]> copies) {
    for (int copy = 1; copy < copies.size(); copy++) {
      int at = Arrays.mismatch(copies.getFirst(), copies.get(copy));
      if (at >= 0) {
        int index = at / Sectors.BYTES;
        long sector = range.firstSector + index;
        findings.add(
            Problem.Category.COPIES_DIFFER,
            "sector %d: copy 0 holds %s, and copy %d holds %s"
                .formatted(
                    sector,
                    Sectors.describe(sectors.content(copies.getFirst(), index, sector)),
                    copy,
                    Sectors.describe(sectors.content(copies.get(copy), index, sector))));
      }
    }
    range.checkAtRest("the members", copies.getFirst());
  }
}
