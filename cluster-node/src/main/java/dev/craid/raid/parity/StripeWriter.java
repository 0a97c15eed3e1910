package dev.craid.raid.parity;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.journal.Journal;
import dev.craid.raid.parity.journal.JournalKeeper;
import dev.craid.raid.parity.journal.JournalRecord;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.ppl.PartialParityLog;
import dev.craid.raid.parity.ppl.PplWriter;
import dev.craid.raid.parity.row.ParityTrust;
import dev.craid.raid.parity.row.Patches;
import dev.craid.raid.parity.row.RowBatch;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.raid.path.PathHost;
import dev.craid.raid.path.PathState;
import dev.craid.support.task.Job;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** Writes one stripe head's patches: the bitmap, then the log, and then data and parity. Blocks. */
final class StripeWriter {
  /** A request was cancelled before its patches began to be written. */
  static final class Cancelled extends IOException {
    private static final long serialVersionUID = 1;
  }

  /**
   * What to write.
   *
   * @param logged the claim under which the journal has the data already
   */
  record StripeChange(
      Patches patches, boolean fua, Journal.@Nullable Claim logged, BooleanSupplier cancelled) {}

  private final BlockingIo io;
  private final PathHost host;
  private final WriteGate gate;
  private final FailedMembers failedMembers;
  private final FullMembers fullMembers;
  private final StripeCache cache;
  private final JournalKeeper journals;
  private final ParityLayout layout;
  private final UUID array;
  private final @Nullable PplWriter ppl;

  StripeWriter(
      BlockingIo io,
      WriteGate gate,
      FailedMembers failedMembers,
      StripeCache cache,
      JournalKeeper journals) {
    this.io = io;
    host = gate.state().host;
    this.gate = gate;
    this.failedMembers = failedMembers;
    this.cache = cache;
    this.journals = journals;
    fullMembers = new FullMembers(gate, failedMembers, journals);
    Roster roster = gate.state().roster;
    layout = (ParityLayout) roster.layout();
    array = roster.superblock().arrayUuid();
    ppl = roster.superblock().hasPpl() ? new PplWriter(io, () -> gate.state().roster) : null;
  }

  void commit(StripeChange change) throws IOException {
    List<Patches.Area> areas = change.patches().areas();
    for (List<Patches.Area> step : ppl == null ? List.of(areas) : PplWriter.steps(areas)) {
      var mended = new MemberSectors();
      boolean done = false;
      while (!done) {
        try {
          done = tryCommit(change, step, mended);
        } catch (MemberFailure failure) {
          if (FullMembers.lostNothing(failure)) {
            throw failure;
          }
          failedMembers.requireDropped(List.of(failure));
        } catch (PartialParityLog.Pinned pinned) {
          Waits.get(pinned.released());
        } catch (RowIo.UnreadableRow row) {
          if (row.toList.isEmpty()) {
            throw row;
          }
          host.listBadBlocks(row.toList);
        }
      }
      if (!mended.isEmpty()) {
        host.unlistBadBlocks(mended, rangesOf(step));
      }
    }
  }

  /**
   * Puts only the data in the journal, with room for its parity twice: a power cut can tear the
   * first try. False if that cannot be now.
   */
  boolean tryLog(StripeChange change, Journal.Claim claim) throws IOException {
    List<Patches.Area> areas = change.patches().areas();
    if (!claim.tryAdd(
        JournalRecord.pagesFor(layout, areas, true, false)
            + 2 * JournalRecord.pagesFor(layout, areas, false, true))) {
      return false;
    }
    try (WriteGate.Pass pass = gate.enter(spanOf(areas));
        var scratch = new RowBatch()) {
      requireWanted(change);
      RowIo rows = rowsOf(pass.state);
      areas.forEach(area -> scratch.add(change.patches().rowOf(area, rows)));
      claim.append(JournalRecord.of(layout, array, scratch.rows, true));
      return true;
    } catch (MemberFailure failure) {
      failedMembers.requireDropped(List.of(failure));
      return false;
    }
  }

  /**
   * Fills the buffer with what the members hold of a data chunk. The caller has the stripe head.
   */
  void read(int index, long offsetBytes, ByteBuf to) throws IOException {
    host.faults()
        .retryingJob(
            () -> {
              var range = new Extent(offsetBytes, offsetBytes + to.capacity());
              ParityTrust trust = ParityTrust.asOfNow(gate.state().bitmap.unsynced(), range);
              RowIo rows = rowsOf(gate.state(), trust);
              try (Row row = rows.blank(offsetBytes, to.capacity())) {
                int role = row.stripe.dataRole(index);
                rows.read(row, new int[] {role});
                to.setBytes(0, row.get(role), 0, to.capacity());
              }
            });
  }

  /** False if the bitmap or the journal was exchanged meanwhile. */
  private boolean tryCommit(StripeChange change, List<Patches.Area> areas, MemberSectors mended)
      throws IOException {
    Extent span = spanOf(areas);
    Journal journal = journals.current();
    Journal.Claim logged =
        change.logged() != null && change.logged().isOf(journal) ? change.logged() : null;
    WriteIntentBitmap bitmap = gate.state().bitmap;
    long memoryBytes =
        areas.stream().mapToLong(Patches.Area::lengthBytes).sum() * layout.raidDisks();
    try (Journal.Claim own =
        journal == null || logged != null
            ? null
            : journal.claim(JournalRecord.pagesFor(layout, areas, true, true))) {
      boolean durable = bitmap.startWrite(span.startBytes(), span.lengthBytes());
      cache.beginWork(memoryBytes);
      try {
        if (!durable) {
          awaitIntent(bitmap, span);
        }
        Job verdict;
        try (WriteGate.Pass pass = gate.enter(span)) {
          if (!pass.state.bitmap.equals(bitmap)
              || !JournalKeeper.isOf(journal, pass.state.roster)) {
            return false;
          }
          requireWanted(change);
          verdict =
              write(
                  pass.state, change, areas, logged != null ? logged : own, logged == null, mended);
        }
        // The other members have the row, so nothing is left to do without the failed ones.
        verdict.run();
        return true;
      } finally {
        cache.endWork(memoryBytes);
        bitmap.endWrite(span.startBytes(), span.lengthBytes(), false);
      }
    }
  }

  private Job write(
      PathState state,
      StripeChange change,
      List<Patches.Area> areas,
      Journal.@Nullable Claim claim,
      boolean logData,
      MemberSectors mended)
      throws IOException {
    RowIo rows = rowsOf(state);
    var tickets = new ArrayList<PartialParityLog.Ticket>();
    List<MemberFailure> failures = List.of();
    CompletableFuture<Boolean> marked = null;
    try (var scratch = new RowBatch()) {
      areas.forEach(area -> scratch.add(change.patches().rowOf(area, rows)));
      var listed = new MemberSectors();
      if (areas.size() == 1) {
        listed.addAll(rows.addParity(scratch.rows.getFirst()));
      } else {
        Waits.forEach(scratch.rows, row -> () -> listed.addAll(rows.addParity(row)));
      }
      if (claim != null) {
        claim.append(JournalRecord.of(layout, array, scratch.rows, logData));
      } else if (ppl != null) {
        ppl.append(rows, scratch.rows, tickets);
      }
      failures =
          fullMembers.write(() -> writeRows(rows, scratch, change, areas), change.logged() != null);
      if (failures.stream().anyMatch(FullMembers::isFull)) {
        marked = new CompletableFuture<>();
        return fullMembers.giveUp(state, spanOf(areas), claim, failures.getFirst(), marked);
      }
      mended.addAll(listed);
      if (failures.stream().allMatch(MemberFailure::isDiskFault)) {
        rows.rowsWereWritten();
      }
      return failedMembers.report(failures);
    } finally {
      for (PartialParityLog.Ticket ticket : tickets) {
        if (marked == null) {
          ticket.finish(failures);
        } else {
          ticket.finishTorn(marked);
        }
      }
    }
  }

  private List<MemberFailure> writeRows(
      RowIo rows, RowBatch batch, StripeChange change, List<Patches.Area> areas)
      throws IOException {
    var requests = new ArrayList<CompletableFuture<?>>();
    for (int index = 0; index < areas.size(); index++) {
      Patches.Area area = areas.get(index);
      Patches.Fill fill =
          area.indices().cardinality() == layout.dataDisks()
              ? change.patches().fillOf(area)
              : Patches.Fill.DATA;
      Row row = batch.rows.get(index);
      requests.addAll(
          fill == Patches.Fill.DATA
              ? rows.startWrite(row, change.fua())
              : rows.startZeroing(row, fill == Patches.Fill.HOLE, change.fua()));
    }
    return MemberFailures.of(requests);
  }

  private RowIo rowsOf(PathState state) {
    return rowsOf(state, new ParityTrust(state.bitmap.unsynced()));
  }

  private RowIo rowsOf(PathState state, ParityTrust trust) {
    return new RowIo(
        io,
        state.roster,
        state.suspects,
        trust,
        (failure, offset, length) -> host.readFailed(failure, new Extent(offset, offset + length)));
  }

  private static void awaitIntent(WriteIntentBitmap bitmap, Extent span) throws IOException {
    var written = new CompletableFuture<Optional<IOException>>();
    bitmap.whenDurable(
        span.startBytes(),
        span.lengthBytes(),
        problem -> written.complete(Optional.ofNullable(problem)));
    Optional<IOException> problem = Waits.get(written);
    // Behind the gate, the bitmap that has taken a closed one's place is in the view.
    if (problem.isPresent() && !(problem.get() instanceof WriteIntentBitmap.ClosedException)) {
      throw problem.get();
    }
  }

  private static void requireWanted(StripeChange change) throws Cancelled {
    if (change.cancelled().getAsBoolean()) {
      throw new Cancelled();
    }
  }

  /** In the array's bytes. */
  private List<Extent> rangesOf(List<Patches.Area> areas) {
    var ranges = new ArrayList<Extent>();
    for (Patches.Area area : areas) {
      area.indices().stream()
          .mapToLong(index -> layout.dataOffsetBytes(area.offsetBytes(), index))
          .forEach(start -> ranges.add(new Extent(start, start + area.lengthBytes())));
    }
    return ranges;
  }

  private static Extent spanOf(List<Patches.Area> areas) {
    return new Extent(areas.getFirst().offsetBytes(), areas.getLast().endBytes());
  }
}
