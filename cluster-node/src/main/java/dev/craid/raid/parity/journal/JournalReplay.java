package dev.craid.raid.parity.journal;

import com.google.common.collect.Lists;
import dev.craid.md.FormatException;
import dev.craid.md.JournalBlock;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.RowBatch;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Brings the members up to date with a journal. Rows that have their parity in it are copied. The
 * others never reached the members, and are written as any write is: parity to the journal first.
 */
public final class JournalReplay {
  private static final Logger LOG = LoggerFactory.getLogger(JournalReplay.class);
  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;
  private static final int ROWS_AT_ONCE = 64;

  /** Puts the new log out of reach of blocks that were written but never joined the old one. */
  private static final long SEQUENCE_GAP = 1 << 20;

  private final RowIo rows;
  private final ParityLayout layout;
  private final JournalRing ring;
  private final long tailPage;

  // By member offset and role, the journal's page with the newest content.
  private final Map<Long, Map<Integer, Long>> withParity = new TreeMap<>();
  private final Map<Long, Map<Integer, Long>> dataOnly = new TreeMap<>();

  private long headPage;
  private long sequence;

  public JournalReplay(RowIo rows, Member journal) throws IOException {
    this.rows = rows;
    layout = rows.layout;
    ring = JournalRing.of(rows.io, journal);
    tailPage = JournalRing.tailOf(journal);
  }

  /** With {@code force}, a row that cannot be given its parity keeps its old data. */
  public void run(boolean parityIsRight, boolean force) throws IOException {
    scan();
    for (List<Long> offsets : batches(withParity)) {
      try (var batch = new RowBatch()) {
        load(offsets, withParity, batch);
        write(batch);
      }
    }
    for (List<Long> offsets : batches(dataOnly)) {
      try (var batch = new RowBatch()) {
        load(offsets, dataOnly, batch);
        Waits.forEach(batch.rows, row -> () -> addParity(row, parityIsRight, force));
        batch.rows.removeIf(row -> row.roles().findAny().isEmpty());
        for (JournalRecord record :
            JournalRecord.of(layout, ring.area().array(), batch.rows, false)) {
          append(record);
        }
        write(batch);
      }
    }
  }

  /**
   * Once the members are flushed: starts an empty log, and returns its place for the superblock.
   */
  public long restart() throws IOException {
    requireRoom(1);
    Waits.get(ring.startWrite(headPage, sequence + SEQUENCE_GAP, JournalRecord.EMPTY));
    return ring.area().positionBytes(headPage);
  }

  private void scan() throws IOException {
    headPage = tailPage;
    Optional<JournalBlock> next = ring.blockAt(headPage);
    sequence =
        next.orElseThrow(
                () ->
                    Refusal.precondition(
                        ring.disk()
                            + ": the journal's log is damaged; to give up the writes in it, leave it out of the device list and use craid assemble --force"))
            .sequence();
    // A torn record is skipped. Those at the end are then written over.
    long page = tailPage;
    for (long expected = sequence;
        next.isPresent()
            && next.get().sequence() == expected
            && page - tailPage < ring.area().pages();
        expected++) {
      long nextPage = page + 1 + next.get().pages();
      if (isIntact(next.get(), page + 1)) {
        note(next.get(), page + 1);
        headPage = nextPage;
        sequence = expected + 1;
      }
      page = nextPage;
      next = ring.blockAt(page);
    }
  }

  private boolean isIntact(JournalBlock block, long firstPage) throws IOException {
    byte[] pages = ring.read(firstPage, block.pages());
    int at = 0;
    for (JournalBlock.Payload payload : block.payloads()) {
      for (int checksum : payload.checksums()) {
        if (checksum
            != JournalBlock.checksum(ring.area().array(), ByteBuffer.wrap(pages, at, PAGE_BYTES))) {
          return false;
        }
        at += PAGE_BYTES;
      }
    }
    return true;
  }

  private void note(JournalBlock block, long firstPage) throws FormatException {
    long page = firstPage;
    for (JournalBlock.Payload payload : block.payloads()) {
      long offset = offsetOf(payload);
      switch (payload.kind()) {
        case DATA ->
            dataOnly
                .computeIfAbsent(layout.memberOffsetBytes(offset, 0), _ -> new HashMap<>())
                .put(layout.role(offset, 0), page);
        case FLUSH -> dataOnly.remove(offset);
        case PARITY -> {
          // Parity alone is of data from before the tail, which the members have.
          Map<Integer, Long> data = dataOnly.remove(offset);
          if (data != null) {
            List<Integer> roles = layout.stripeAt(offset).parityRoles();
            for (int index = 0; index < roles.size(); index++) {
              data.put(roles.get(index), page + index);
            }
            withParity.computeIfAbsent(offset, _ -> new HashMap<>()).putAll(data);
          }
        }
      }
      page += payload.checksums().size();
    }
  }

  private long offsetOf(JournalBlock.Payload payload) throws FormatException {
    long limit =
        payload.kind() == JournalBlock.Kind.DATA
            ? layout.arraySizeBytes()
            : layout.memberSizeBytes();
    if (payload.sector() < 0
        || payload.sector() >= limit / Member.SECTOR_BYTES
        || payload.sector() * Member.SECTOR_BYTES % PAGE_BYTES != 0
        || (payload.kind() == JournalBlock.Kind.PARITY
            && payload.checksums().size() != layout.parityDisks())) {
      throw new FormatException(
          ring.disk()
              + ": the journal has a block that does not fit this array; replay it under Linux");
    }
    return payload.sector() * Member.SECTOR_BYTES;
  }

  private void load(List<Long> offsets, Map<Long, Map<Integer, Long>> pages, RowBatch batch)
      throws IOException {
    offsets.forEach(offset -> batch.add(rows.blank(offset, PAGE_BYTES)));
    Waits.forEach(
        batch.rows,
        row ->
            () -> {
              for (Map.Entry<Integer, Long> page :
                  Objects.requireNonNull(pages.get(row.offsetBytes)).entrySet()) {
                row.allocate(page.getKey()).setBytes(0, ring.read(page.getValue(), 1));
              }
            });
  }

  private void addParity(Row row, boolean parityIsRight, boolean force) throws IOException {
    try {
      rows.addParity(row, parityIsRight);
    } catch (RowIo.UnreadableRow e) {
      if (!force) {
        throw e;
      }
      LOG.warn("a write in the journal is given up: {}", e.getMessage());
      row.close();
    }
  }

  private void write(RowBatch batch) throws IOException {
    Waits.all(batch.rows.stream().flatMap(row -> rows.startWrite(row, false).stream()).toList());
  }

  /** The page behind the record is zeroed first: a block left there would now join the log. */
  private void append(JournalRecord record) throws IOException {
    requireRoom(record.sizePages() + 1);
    ring.zero(headPage + record.sizePages(), 1);
    Waits.get(ring.startWrite(headPage, sequence++, record));
    headPage += record.sizePages();
  }

  private void requireRoom(int pages) throws Refusal {
    if (headPage + pages - tailPage > ring.area().pages()) {
      throw Refusal.precondition(
          ring.disk() + ": the journal is too full to be replayed here; replay it under Linux");
    }
  }

  private static List<List<Long>> batches(Map<Long, ?> rows) {
    return Lists.partition(List.copyOf(rows.keySet()), ROWS_AT_ONCE);
  }
}
