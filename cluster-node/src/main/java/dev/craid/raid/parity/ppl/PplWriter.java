package dev.craid.raid.parity.ppl;

import com.google.common.collect.Lists;
import dev.craid.disk.BlockingIo;
import dev.craid.md.PplArea;
import dev.craid.md.PplHeader;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.layout.Stripe;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.Patches;
import dev.craid.raid.parity.row.RowBatch;
import dev.craid.raid.parity.row.RowIo;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.stream.IntStream;

/** Logs rows on the members that hold their parity. */
public final class PplWriter {
  private static final int MAX_AREAS = PplHeader.MAX_ENTRIES / 2;

  private final BlockingIo io;
  private final Supplier<Roster> roster;
  private final Map<MemberDisk, PartialParityLog> logs = new ConcurrentHashMap<>();

  public PplWriter(BlockingIo io, Supplier<Roster> roster) {
    this.io = io;
    this.roster = roster;
  }

  /** An entry describes only neighbouring chunks, so an area with gaps takes several steps. */
  public static List<List<Patches.Area>> steps(List<Patches.Area> areas) {
    var steps = new TreeMap<Integer, List<Patches.Area>>();
    for (Patches.Area area : areas) {
      BitSet indices = area.indices();
      int step = 0;
      for (int first = indices.nextSetBit(0);
          first >= 0;
          first = indices.nextSetBit(indices.nextClearBit(first))) {
        var run = new BitSet();
        run.set(first, indices.nextClearBit(first));
        steps
            .computeIfAbsent(step++, _ -> new ArrayList<>())
            .add(new Patches.Area(area.offsetBytes(), area.lengthBytes(), run));
      }
    }
    return steps.values().stream()
        .flatMap(step -> Lists.partition(step, MAX_AREAS).stream())
        .toList();
  }

  /** The rows are of one stripe, and have their parity. The caller finishes the tickets. */
  public void append(RowIo io, List<Row> rows, List<PartialParityLog.Ticket> tickets)
      throws IOException {
    var items = new ArrayList<PartialParityLog.LoggedRow>();
    try (RowBatch partials = new RowBatch()) {
      for (Row row : rows) {
        items.add(itemFor(io.layout, row, partials));
      }
      List<MemberDisk> written =
          rows.stream()
              .flatMap(row -> io.writersOf(row).stream())
              .map(Member::disk)
              .distinct()
              .toList();
      for (Member member : io.writersOf(rows.getFirst())) {
        if (member.role() == rows.getFirst().stripe.p()) {
          tickets.add(logOf(member).append(items, written));
        }
      }
    }
  }

  private PartialParityLog logOf(Member member) throws IOException {
    PartialParityLog known = logs.get(member.disk());
    if (known != null) {
      return known;
    }
    PplArea area = PplArea.of(member.stored());
    logs.keySet().removeIf(disk -> roster.get().on(disk).isEmpty());
    return logs.computeIfAbsent(
        member.disk(), disk -> new PartialParityLog(io, roster, disk, area));
  }

  private static PartialParityLog.LoggedRow itemFor(
      ParityLayout layout, Row row, RowBatch partials) {
    Stripe stripe = row.stripe;
    int[] indices =
        IntStream.range(0, stripe.dataDisks())
            .filter(index -> row.has(stripe.dataRole(index)))
            .toArray();
    long sector = layout.dataOffsetBytes(row.offsetBytes, indices[0]) / Member.SECTOR_BYTES;
    int dataBytes = indices.length * row.lengthBytes;
    if (indices.length == stripe.dataDisks()) {
      return new PartialParityLog.LoggedRow(
          new PplHeader.Entry(sector, 0, dataBytes, stripe.p(), 0), null);
    }
    // The new parity without the new data is the XOR of the data that stays.
    ByteBuf partial = partials.add(row.blank()).allocate(stripe.p());
    Parity.xor(row.roles().mapToObj(row::get).toList(), partial);
    int checksum = PplHeader.checksum(partial.nioBuffer(0, row.lengthBytes));
    return new PartialParityLog.LoggedRow(
        new PplHeader.Entry(sector, row.lengthBytes, dataBytes, stripe.p(), checksum), partial);
  }
}
