package dev.craid.md;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * The sectors of one member whose content must not be used: they cannot be read, or were never
 * given their data. Sectors count from the start of the disk. Immutable.
 *
 * <p>On disk it is one page of little-endian 64-bit entries in order, ended by all ones. An entry's
 * low 10 bits are a length and the rest a start, both in units of {@code 1 << bblog_shift} sectors.
 */
public final class BadBlockList {
  public static final int PAGE_BYTES = 4096;
  public static final int MAX_ENTRIES = PAGE_BYTES / Long.BYTES;

  /** Linux keeps no longer entry in memory, and would not load a list that it had to split. */
  private static final int MAX_ENTRY_SECTORS = 512;

  private static final int LENGTH_BITS = 10;
  private static final int MAX_SHIFT = 20;
  private static final long END = -1L;

  public static final BadBlockList EMPTY = new BadBlockList(List.of());

  /** Stands for a list that has entries and cannot be read: any sector may be on it. */
  public static final BadBlockList UNKNOWN =
      new BadBlockList(List.of(new Run(0, 2 * Superblock.MAX_MEMBER_SECTORS)));

  /** From {@code startSector} up to, but not including, {@code endSector}. */
  public record Run(long startSector, long endSector) {
    public long sectors() {
      return endSector - startSector;
    }
  }

  private final List<Run> runs;

  private BadBlockList(List<Run> runs) {
    this.runs = List.copyOf(runs);
  }

  /** The runs may overlap, and come in any order. */
  public static BadBlockList of(Collection<Run> runs) {
    var merged = new ArrayList<Run>();
    for (Run run :
        runs.stream()
            .filter(each -> each.sectors() > 0)
            .sorted(Comparator.comparingLong(Run::startSector))
            .toList()) {
      if (!merged.isEmpty() && merged.getLast().endSector() >= run.startSector()) {
        Run last = merged.removeLast();
        merged.add(new Run(last.startSector(), Math.max(last.endSector(), run.endSector())));
      } else {
        merged.add(run);
      }
    }
    return new BadBlockList(merged);
  }

  /**
   * Empty if the bytes end before the list does. {@code whole} says that they are all of its area,
   * which a full list fills with no end mark.
   */
  static Optional<BadBlockList> parse(byte[] bytes, int shift, boolean whole) {
    ByteBuffer entries = Fields.littleEndian(bytes);
    var runs = new ArrayList<Run>();
    while (entries.remaining() >= Long.BYTES) {
      long entry = entries.getLong();
      if (entry == END) {
        return Optional.of(of(runs));
      }
      long start = entry >>> LENGTH_BITS;
      long length = entry & ((1 << LENGTH_BITS) - 1);
      if (shift > MAX_SHIFT || length == 0 || start > Superblock.MAX_MEMBER_SECTORS >> shift) {
        return Optional.of(UNKNOWN); // There is no checksum, and Linux writes no such entry.
      }
      runs.add(new Run(start << shift, (start + length) << shift));
    }
    return whole ? Optional.of(of(runs)) : Optional.empty();
  }

  /** In order. No two touch. */
  public List<Run> runs() {
    return runs;
  }

  public boolean isEmpty() {
    return runs.isEmpty();
  }

  public long sectors() {
    return runs.stream().mapToLong(Run::sectors).sum();
  }

  public boolean isUnknown() {
    return equals(UNKNOWN);
  }

  /** Whether it has no more entries than a page holds. */
  public boolean fits() {
    return runs.stream().mapToLong(run -> Math.ceilDiv(run.sectors(), MAX_ENTRY_SECTORS)).sum()
        <= MAX_ENTRIES;
  }

  /** The runs, cut up as they are stored. */
  public List<Run> entries() {
    var entries = new ArrayList<Run>();
    for (Run run : runs) {
      for (long at = run.startSector(); at < run.endSector(); at += MAX_ENTRY_SECTORS) {
        entries.add(new Run(at, Math.min(run.endSector(), at + MAX_ENTRY_SECTORS)));
      }
    }
    return entries;
  }

  /** The first listed sector from this one on, or {@link Long#MAX_VALUE}. Allocates nothing. */
  public long nextSector(long fromSector) {
    int index = firstEndingAfter(fromSector);
    return index < runs.size()
        ? Math.max(fromSector, runs.get(index).startSector())
        : Long.MAX_VALUE;
  }

  /** The listed parts of a range. */
  public List<Run> within(Run range) {
    return runs.subList(firstEndingAfter(range.startSector()), runs.size()).stream()
        .takeWhile(run -> run.startSector() < range.endSector())
        .map(
            run ->
                new Run(
                    Math.max(run.startSector(), range.startSector()),
                    Math.min(run.endSector(), range.endSector())))
        .toList();
  }

  public BadBlockList with(BadBlockList added) {
    return of(Stream.concat(runs.stream(), added.runs.stream()).toList());
  }

  public BadBlockList without(BadBlockList removed) {
    var rest = new ArrayList<Run>();
    for (Run run : runs) {
      long at = run.startSector();
      for (Run gap : removed.within(run)) {
        rest.add(new Run(at, gap.startSector()));
        at = gap.endSector();
      }
      rest.add(new Run(at, run.endSector()));
    }
    return of(rest);
  }

  /** The page of a list that {@link #fits}, with a shift of 0. */
  byte[] toBytes() {
    if (!fits()) {
      throw new IllegalStateException("a bad-block list holds " + MAX_ENTRIES + " entries");
    }
    var page = new byte[PAGE_BYTES];
    Arrays.fill(page, (byte) END);
    ByteBuffer out = Fields.littleEndian(page);
    entries().forEach(entry -> out.putLong(entry.startSector() << LENGTH_BITS | entry.sectors()));
    return page;
  }

  private int firstEndingAfter(long sector) {
    int low = 0;
    for (int high = runs.size(); low < high; ) {
      int middle = (low + high) >>> 1;
      if (runs.get(middle).endSector() > sector) {
        high = middle;
      } else {
        low = middle + 1;
      }
    }
    return low;
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof BadBlockList that && runs.equals(that.runs);
  }

  @Override
  public int hashCode() {
    return runs.hashCode();
  }

  @Override
  public String toString() {
    return runs.toString();
  }
}
