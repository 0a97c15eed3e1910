package dev.craid.raid.parity.journal;

import dev.craid.md.JournalBlock;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.Patches;
import io.netty.buffer.ByteBuf;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;

/** One meta block's worth of rows, before it has a place in the journal. */
public record JournalRecord(List<JournalBlock.Payload> payloads, List<ByteBuf> pages) {
  static final JournalRecord EMPTY = new JournalRecord(List.of(), List.of());

  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;

  /** The most pages that {@link #of} takes for the areas. */
  public static long pagesFor(
      ParityLayout layout, List<Patches.Area> areas, boolean data, boolean parity) {
    long rows = 0;
    long pages = 0;
    for (Patches.Area area : areas) {
      long height = area.lengthBytes() / PAGE_BYTES;
      rows += height;
      pages +=
          height
              * ((data ? area.indices().cardinality() : 0) + (parity ? layout.parityDisks() : 0));
    }
    return pages + Math.ceilDiv(rows, rowsPerBlock(layout));
  }

  /**
   * Logs the parity that the rows have, and with {@code data} their data. A row of pages stays in
   * one block, so that recovery finds all of it or nothing. The pages belong to the rows.
   */
  public static List<JournalRecord> of(
      ParityLayout layout, UUID array, List<Row> rows, boolean data) {
    var records = new ArrayList<JournalRecord>();
    int count = 0;
    for (Row row : rows) {
      for (int at = 0; at < row.lengthBytes; at += PAGE_BYTES) {
        if (count++ % rowsPerBlock(layout) == 0) {
          records.add(new JournalRecord(new ArrayList<>(), new ArrayList<>()));
        }
        for (int index = 0; data && index < layout.dataDisks(); index++) {
          int role = row.stripe.dataRole(index);
          if (row.has(role)) {
            records
                .getLast()
                .add(
                    array,
                    JournalBlock.Kind.DATA,
                    layout.dataOffsetBytes(row.offsetBytes + at, index),
                    row,
                    List.of(role),
                    at);
          }
        }
        if (row.has(row.stripe.p())) {
          records
              .getLast()
              .add(
                  array,
                  JournalBlock.Kind.PARITY,
                  row.offsetBytes + at,
                  row,
                  row.stripe.parityRoles(),
                  at);
        }
      }
    }
    return records;
  }

  int sizePages() {
    return 1 + pages.size();
  }

  private void add(
      UUID array, JournalBlock.Kind kind, long offsetBytes, Row row, List<Integer> roles, int at) {
    List<ByteBuf> added = roles.stream().map(role -> row.get(role).slice(at, PAGE_BYTES)).toList();
    pages.addAll(added);
    payloads.add(
        new JournalBlock.Payload(
            kind,
            offsetBytes / Member.SECTOR_BYTES,
            added.stream()
                .map(page -> JournalBlock.checksum(array, page.nioBuffer(0, PAGE_BYTES)))
                .toList()));
  }

  private static int rowsPerBlock(ParityLayout layout) {
    return JournalBlock.rowsPerBlock(layout.dataDisks(), layout.parityDisks());
  }
}
