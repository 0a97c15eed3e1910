package dev.craid.raid.parity.ppl;

import dev.craid.disk.BlockingIo;
import dev.craid.md.PplArea;
import dev.craid.md.PplHeader;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.row.Patches;
import dev.craid.support.task.Waits;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Objects;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Future;
import java.util.function.Supplier;
import java.util.function.ToLongFunction;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * One member's partial parity log. Recovery reads only its newest header, so a header replaces the
 * last only when all of that one's writes are durable. Writes that wait together share a header.
 *
 * <p>An entry for a full row only has its parity computed again, which does no harm if the row was
 * never written. So a header also lists the full rows that a stream is likely to write next.
 */
public final class PartialParityLog {
  /** An entry, and its partial parity unless it has none. */
  record LoggedRow(PplHeader.Entry entry, @Nullable ByteBuf partial) {}

  /** One writer's place in the log. */
  public final class Ticket {
    private final List<LoggedRow> items;
    private final List<MemberDisk> written;
    private final CompletableFuture<Boolean> logged = new CompletableFuture<>();

    private Ticket(List<LoggedRow> items, List<MemberDisk> written) {
      this.items = items;
      this.written = written;
    }

    /** Its writes have ended. Those that failed keep it in the log until their members are out. */
    public void finish(List<MemberFailure> failures) {
      finished(failures);
    }

    /** Its row is torn, and stays in the log until the superblocks say that a resync is due. */
    public void finishTorn(CompletableFuture<?> marked) {
      pins.add(marked);
      finished(List.of());
    }
  }

  /** The last header cannot be replaced yet, and that may wait for the token. */
  public static final class Pinned extends IOException {
    private static final long serialVersionUID = 1;

    private final transient CompletableFuture<?> released;

    private Pinned(CompletableFuture<?> released) {
      this.released = released;
    }

    public CompletableFuture<?> released() {
      return released;
    }
  }

  private static final int ROWS_AHEAD = 64;

  private final BlockingIo io;
  private final Supplier<Roster> roster;
  private final MemberDisk disk;
  private final PplArea area;
  private final Deque<Ticket> waiting = new ArrayDeque<>();
  private final Queue<MemberFailure> undecided = new ConcurrentLinkedQueue<>();
  private final Queue<CompletableFuture<?>> pins = new ConcurrentLinkedQueue<>();
  private final Set<MemberDisk> unflushed = new HashSet<>();
  private long generation;

  /** The last header's entries that a further write may use as its own. */
  private Set<PplHeader.Entry> shared = Set.of();

  /** The tickets of the last header that are not finished, and one while a header is made. */
  private int busy;

  /** The area must have been cleared. */
  PartialParityLog(BlockingIo io, Supplier<Roster> roster, MemberDisk disk, PplArea area) {
    this.io = io;
    this.roster = roster;
    this.disk = disk;
    this.area = area;
  }

  /** Returns when the items are durable. Never waits for the token. */
  Ticket append(List<LoggedRow> items, List<MemberDisk> written) throws IOException {
    var ticket = new Ticket(items, written);
    synchronized (this) {
      if (waiting.isEmpty() && items.stream().map(LoggedRow::entry).allMatch(shared::contains)) {
        unflushed.addAll(written);
        busy++;
        return ticket;
      }
      waiting.add(ticket);
      startIfIdle();
    }
    Waits.get(ticket.logged);
    return ticket;
  }

  private synchronized void finished(List<MemberFailure> failures) {
    undecided.addAll(failures);
    busy--;
    startIfIdle();
  }

  private void startIfIdle() {
    if (busy == 0 && !waiting.isEmpty()) {
      busy++;
      shared = Set.of();
      Thread.ofVirtual().name("ppl").start(this::logBatch);
    }
  }

  private void logBatch() {
    List<Ticket> batch = List.of();
    try {
      try {
        flushLastBatch();
      } finally {
        batch = takeBatch(); // Only now, so that those who came meanwhile are in it.
      }
      var items = new ArrayList<>(batch.stream().flatMap(ticket -> ticket.items.stream()).toList());
      Set<PplHeader.Entry> open = addRowsAhead(items);
      write(items);
      batch.forEach(ticket -> unflushed.addAll(ticket.written));
      synchronized (this) {
        busy += batch.size();
        shared = open;
      }
      batch.forEach(ticket -> ticket.logged.complete(true));
    } catch (IOException | RuntimeException e) {
      batch.forEach(ticket -> ticket.logged.completeExceptionally(e));
    }
    finished(List.of());
  }

  private void flushLastBatch() throws IOException {
    pins.removeIf(marked -> marked.state() == Future.State.SUCCESS);
    CompletableFuture<?> pin = pins.peek();
    if (pin != null) {
      throw new Pinned(pin);
    }
    Roster now = roster.get();
    unflushed.removeIf(written -> now.on(written).isEmpty());
    undecided.addAll(MemberFailures.of(unflushed.stream().map(io::startFlush).toList()));
    // A disk tells of lost writes only once, and perhaps told another who flushed it.
    unflushed.stream()
        .map(MemberDisk::lastFlushFailure)
        .filter(Objects::nonNull)
        .forEach(undecided::add);
    unflushed.clear();
    undecided.removeIf(failure -> now.on(failure.disk()).isEmpty());
    MemberFailure failure = undecided.peek();
    if (failure != null) {
      throw failure;
    }
  }

  private synchronized List<Ticket> takeBatch() {
    var batch = new ArrayList<Ticket>();
    int entries = 0;
    long bytes = PplHeader.SIZE_BYTES;
    while (!waiting.isEmpty()) {
      List<LoggedRow> items = waiting.getFirst().items;
      entries += items.size();
      bytes += items.stream().mapToLong(item -> item.entry().partialBytes()).sum();
      if (!batch.isEmpty() && (entries > PplHeader.MAX_ENTRIES || bytes > area.sizeBytes())) {
        break;
      }
      batch.add(waiting.remove());
    }
    return batch;
  }

  /** Returns the full rows in stripes with no partial parity, which a later write would outdate. */
  private Set<PplHeader.Entry> addRowsAhead(List<LoggedRow> items) {
    var layout = (ParityLayout) roster.get().layout();
    ToLongFunction<PplHeader.Entry> stripeOf =
        entry -> entry.dataSector() * Member.SECTOR_BYTES / layout.stripeBytes();
    var full = new LinkedHashSet<PplHeader.Entry>();
    var partlyWritten = new HashSet<Long>();
    for (LoggedRow item : items) {
      var _ =
          item.partial() == null
              ? full.add(item.entry())
              : partlyWritten.add(stripeOf.applyAsLong(item.entry()));
    }
    if (!full.isEmpty()) {
      for (PplHeader.Entry next : rowsAfter(layout, full.getFirst())) {
        if (items.size() < PplHeader.MAX_ENTRIES
            && !partlyWritten.contains(stripeOf.applyAsLong(next))
            && full.add(next)) {
          items.add(new LoggedRow(next, null));
        }
      }
    }
    full.removeIf(entry -> partlyWritten.contains(stripeOf.applyAsLong(entry)));
    return full;
  }

  private static List<PplHeader.Entry> rowsAfter(ParityLayout layout, PplHeader.Entry first) {
    int width = first.dataBytes() / layout.dataDisks();
    long start = layout.memberOffsetBytes(first.dataSector() * Member.SECTOR_BYTES, 0);
    if (width < Math.min(layout.chunkBytes(), Patches.MAX_WIDTH_BYTES)) {
      return List.of(); // Less than a stripe head is no stream's.
    }
    return LongStream.iterate(
            start + width, offset -> offset < layout.memberSizeBytes(), offset -> offset + width)
        .filter(offset -> layout.stripeAt(offset).p() == first.parityRole())
        .limit(ROWS_AHEAD)
        .mapToObj(
            offset ->
                new PplHeader.Entry(
                    layout.dataOffsetBytes(offset, 0) / Member.SECTOR_BYTES,
                    0,
                    first.dataBytes(),
                    first.parityRole(),
                    0))
        .toList();
  }

  private void write(List<LoggedRow> items) throws IOException {
    var header = new PplHeader(++generation, items.stream().map(LoggedRow::entry).toList());
    int bytes = Math.toIntExact(header.spanBytes());
    if (bytes > area.sizeBytes()) {
      throw new IllegalStateException(bytes + " bytes do not fit the log");
    }
    ByteBuf buffer = io.loop().allocate(bytes).writeBytes(header.toBytes(area.array()));
    try {
      for (LoggedRow item : items) {
        ByteBuf partial = item.partial();
        if (partial != null) {
          buffer.writeBytes(partial, 0, partial.capacity());
        }
      }
      Waits.get(
          io.startWith(
              buffer,
              done -> disk.write(io.loop(), area.offsetBytes(), buffer, 0, bytes, true, done)));
    } finally {
      buffer.release();
    }
  }
}
