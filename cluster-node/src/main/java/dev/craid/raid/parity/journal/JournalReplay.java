package dev.craid.raid.parity.journal;

import com.google.common.collect.Lists;
import dev.craid.disk.BlockingIo;
import dev.craid.md.JournalBlock;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.ParityTrust;
import dev.craid.raid.parity.row.RowBatch;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Collectors;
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
  private final Roster roster;
  private final JournalScan scan;
  private final UnsyncedRanges unsynced = new UnsyncedRanges();
  private long headPage;
  private long sequence;

  /** The scan has followed the log to its end. */
  public JournalReplay(RowIo rows, Roster roster, JournalScan scan) {
    this.rows = rows;
    this.roster = roster;
    this.scan = scan;
    layout = rows.layout;
    ring = scan.ring;
    headPage = scan.headPage;
    sequence = scan.sequence;
  }

  /** Starts an empty log in place of one that cannot be followed. No old block joins it. */
  public static void giveUp(BlockingIo io, Member journal, long brokenPage) throws IOException {
    JournalRing ring = JournalRing.of(io, journal);
    long tailPage = JournalRing.tailOf(journal);
    Waits.get(
        ring.startWrite(tailPage, new SecureRandom().nextLong(1L << 62), JournalRecord.EMPTY));
    if (brokenPage != tailPage) {
      ring.zero(brokenPage, 1);
    }
  }

  /** The rows with a page that neither the journal nor the rest of the row could give. */
  public List<Extent> unsynced() {
    return unsynced.within(Extent.ALL);
  }

  /** With {@code force}, a row that cannot be given its parity keeps its old data. */
  public void run(boolean force) throws IOException {
    Map<Long, Map<Integer, Long>> withParity = scan.withParity;
    Map<Long, Map<Integer, Long>> dataOnly = scan.dataOnly;
    for (List<Long> offsets : batches(withParity)) {
      try (var batch = new RowBatch()) {
        load(offsets, withParity, batch);
        write(batch);
        for (Row row : batch.rows) {
          computeBadPages(row, Objects.requireNonNull(withParity.get(row.offsetBytes)).keySet());
        }
      }
    }
    for (List<Long> offsets : batches(dataOnly)) {
      try (var batch = new RowBatch()) {
        load(offsets, dataOnly, batch);
        batch.rows.removeIf(row -> row.roles().findAny().isEmpty());
        Waits.forEach(batch.rows, row -> () -> addParity(row, force));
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

  private void load(List<Long> offsets, Map<Long, Map<Integer, Long>> pages, RowBatch batch)
      throws IOException {
    offsets.forEach(offset -> batch.add(rows.blank(offset, PAGE_BYTES)));
    Waits.forEach(
        batch.rows,
        row ->
            () -> {
              for (Map.Entry<Integer, Long> page :
                  Objects.requireNonNull(pages.get(row.offsetBytes)).entrySet()) {
                if (!scan.badPages.contains(page.getValue())) {
                  row.allocate(page.getKey()).setBytes(0, ring.read(page.getValue(), 1));
                }
              }
            });
  }

  /** The members have the rest of the row, which gives what the journal could not. */
  private void computeBadPages(Row written, Set<Integer> loggedRoles) throws IOException {
    List<Member> lacking =
        roster.where(
            member ->
                member.isWritable()
                    && loggedRoles.contains(member.role())
                    && !written.has(member.role()));
    if (lacking.isEmpty()) {
      return;
    }
    Set<MemberDisk> disks = lacking.stream().map(Member::disk).collect(Collectors.toSet());
    var others = new RowIo(rows.io, roster, disks, ParityTrust.EVERYWHERE, (_, _, _) -> {});
    try (Row row = written.blank();
        Row computed = written.blank()) {
      others.read(row, lacking.stream().mapToInt(Member::role).distinct().toArray());
      lacking.forEach(member -> computed.share(member.role(), row));
      Waits.all(rows.startWrite(computed, false));
    } catch (RowIo.UnreadableRow _) {
      unsynced.add(new Extent(written.offsetBytes, written.offsetBytes + PAGE_BYTES));
    }
  }

  private void addParity(Row row, boolean force) throws IOException {
    try {
      rows.addParity(row);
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
    if (headPage + pages - scan.tailPage > ring.area().pages()) {
      throw Refusal.precondition(
          ring.disk() + ": the journal is too full to be replayed here; replay it under Linux");
    }
  }

  private static List<List<Long>> batches(Map<Long, ?> rows) {
    return Lists.partition(List.copyOf(rows.keySet()), ROWS_AT_ONCE);
  }
}
