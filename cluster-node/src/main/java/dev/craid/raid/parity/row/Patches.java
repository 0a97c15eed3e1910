package dev.craid.raid.parity.row;

import dev.craid.raid.parity.math.Row;
import io.netty.buffer.ByteBuf;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Objects;
import java.util.TreeMap;
import java.util.TreeSet;

/**
 * New data for one stripe head, by data chunk. A later patch replaces what it overlaps. Not
 * thread-safe.
 */
public final class Patches implements AutoCloseable {
  /** The most that one stripe head spans of each chunk. */
  public static final int MAX_WIDTH_BYTES = 256 << 10;

  /** Zeros have their bytes too, since parity and the journal need them. */
  public enum Fill {
    DATA,
    ZEROS,
    HOLE
  }

  /** All of {@code bytes}, up to its capacity, at a member offset of one data chunk. */
  public record Patch(int index, long offsetBytes, ByteBuf bytes, Fill fill) {
    public long endBytes() {
      return offsetBytes + bytes.capacity();
    }

    Patch part(long start, long end) {
      return new Patch(
          index, start, bytes.slice((int) (start - offsetBytes), (int) (end - start)), fill);
    }
  }

  /** A range in which the same chunks change throughout. */
  public record Area(long offsetBytes, int lengthBytes, BitSet indices) {
    public long endBytes() {
      return offsetBytes + lengthBytes;
    }
  }

  private final Map<Integer, NavigableMap<Long, Patch>> byIndex = new TreeMap<>();

  /** Keeps the patch's buffer alive. */
  public void put(Patch patch) {
    NavigableMap<Long, Patch> chunk = byIndex.computeIfAbsent(patch.index(), _ -> new TreeMap<>());
    for (Patch old : within(patch.index(), patch.offsetBytes(), patch.endBytes())) {
      chunk.remove(old.offsetBytes());
      if (old.offsetBytes() < patch.offsetBytes()) {
        keep(chunk, old.part(old.offsetBytes(), patch.offsetBytes()));
      }
      if (old.endBytes() > patch.endBytes()) {
        keep(chunk, old.part(patch.endBytes(), old.endBytes()));
      }
      old.bytes().release();
    }
    keep(chunk, patch);
  }

  public List<Patch> all() {
    return byIndex.values().stream().flatMap(chunk -> chunk.values().stream()).toList();
  }

  public long bytes() {
    return all().stream().mapToLong(patch -> patch.bytes().capacity()).sum();
  }

  public boolean covers(int index, long start, long end) {
    return within(index, start, end).stream()
            .mapToLong(
                patch -> Math.min(end, patch.endBytes()) - Math.max(start, patch.offsetBytes()))
            .sum()
        == end - start;
  }

  /** In order, and each as long as can be. */
  public List<Area> areas() {
    var edges = new TreeSet<Long>();
    for (Patch patch : all()) {
      edges.add(patch.offsetBytes());
      edges.add(patch.endBytes());
    }
    var areas = new ArrayList<Area>();
    for (long start : edges) {
      var indices = new BitSet();
      byIndex
          .keySet()
          .forEach(index -> indices.set(index, !within(index, start, start + 1).isEmpty()));
      if (indices.isEmpty()) {
        continue;
      }
      long end = Objects.requireNonNull(edges.higher(start));
      boolean goesOn =
          !areas.isEmpty()
              && areas.getLast().endBytes() == start
              && areas.getLast().indices().equals(indices);
      long from = goesOn ? areas.removeLast().offsetBytes() : start;
      areas.add(new Area(from, (int) (end - from), indices));
    }
    return areas;
  }

  /** The area's new data. It is copied only where several patches make up a block. */
  public Row rowOf(Area area, RowIo rows) {
    Row row = rows.blank(area.offsetBytes(), area.lengthBytes());
    for (int index : area.indices().stream().toArray()) {
      List<Patch> parts = within(index, area.offsetBytes(), area.endBytes());
      int role = row.stripe.dataRole(index);
      if (parts.size() == 1) {
        row.put(role, parts.getFirst().part(area.offsetBytes(), area.endBytes()).bytes().retain());
      } else {
        copyOver(index, area.offsetBytes(), row.allocate(role));
      }
    }
    return row;
  }

  /** The fill of the area if it has only one, and otherwise DATA. */
  public Fill fillOf(Area area) {
    List<Fill> fills =
        area.indices().stream()
            .boxed()
            .flatMap(index -> within(index, area.offsetBytes(), area.endBytes()).stream())
            .map(Patch::fill)
            .distinct()
            .toList();
    return fills.size() == 1 ? fills.getFirst() : Fill.DATA;
  }

  /** Applies the patches to a buffer that holds a chunk from the offset on. */
  public void copyOver(int index, long offsetBytes, ByteBuf to) {
    long end = offsetBytes + to.capacity();
    for (Patch whole : within(index, offsetBytes, end)) {
      Patch part =
          whole.part(Math.max(offsetBytes, whole.offsetBytes()), Math.min(end, whole.endBytes()));
      to.setBytes(
          (int) (part.offsetBytes() - offsetBytes), part.bytes(), 0, part.bytes().capacity());
    }
  }

  @Override
  public void close() {
    all().forEach(patch -> patch.bytes().release());
    byIndex.clear();
  }

  private List<Patch> within(int index, long start, long end) {
    NavigableMap<Long, Patch> chunk = byIndex.get(index);
    if (chunk == null) {
      return List.of();
    }
    Map.Entry<Long, Patch> before = chunk.floorEntry(start);
    long from = before != null && before.getValue().endBytes() > start ? before.getKey() : start;
    return List.copyOf(chunk.subMap(from, end).values());
  }

  private static void keep(NavigableMap<Long, Patch> chunk, Patch patch) {
    patch.bytes().retain();
    chunk.put(patch.offsetBytes(), patch);
  }
}
