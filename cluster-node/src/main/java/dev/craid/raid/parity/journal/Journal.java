package dev.craid.raid.parity.journal;

import dev.craid.disk.BlockingIo;
import dev.craid.md.JournalBlock;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.List;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * A running write journal. Space is claimed before it is used, so that what is in the journal can
 * always be finished. The tail passes a record only when its writes are durable on the members.
 */
public final class Journal {
  /** Bounds the time that a replay takes, however large the disk is. */
  private static final long MAX_LOG_PAGES = (128 << 20) / JournalBlock.PAGE_BYTES;

  /** For the empty blocks that a checkpoint and a recovery add. */
  private static final int SPARE_PAGES = 4;

  /** Pages that one writer may append. Its records hold back the tail until it is closed. */
  public final class Claim implements AutoCloseable {
    private long pages;
    private long firstPage = -1;

    public boolean isOf(@Nullable Journal journal) {
      return Journal.this.equals(journal);
    }

    /** Claims more, if that needs no wait. */
    public boolean tryAdd(long more) {
      synchronized (Journal.this) {
        if (usedPages() + more > limitPages) {
          onFull.run();
          return false;
        }
        pages += more;
        claimedPages += more;
        return true;
      }
    }

    /** Returns when the records, and all before them, are durable. */
    public void append(List<JournalRecord> records) throws IOException {
      Waits.get(start(this, records));
    }

    /** Whether no replay can find its records any more. */
    public boolean isReclaimed() {
      synchronized (Journal.this) {
        return closed || tailPage > firstPage;
      }
    }

    @Override
    public void close() {
      synchronized (Journal.this) {
        claimedPages -= pages;
        pages = 0;
        pins.remove(firstPage);
        Journal.this.notifyAll();
      }
    }
  }

  private final JournalRing ring;
  private final Runnable onFull;
  private final long limitPages;
  private final TreeSet<Long> pins = new TreeSet<>();
  private long tailPage;
  private long headPage;
  private long sequence;
  private long claimedPages;
  private boolean endsEmpty = true;
  private boolean closed;

  /** Recovery stops at the first gap, so each append waits for those before it. */
  private CompletableFuture<?> durable = CompletableFuture.completedFuture(true);

  private Journal(JournalRing ring, long tailPage, long sequence, Runnable onFull) {
    this.ring = ring;
    this.tailPage = tailPage;
    this.sequence = sequence;
    this.onFull = onFull;
    headPage = tailPage + 1;
    limitPages = Math.min(MAX_LOG_PAGES, ring.area().pages() - SPARE_PAGES);
  }

  /** For a journal that is new or has been replayed. {@code onFull} asks for a checkpoint. */
  static Journal open(BlockingIo io, Member member, Runnable onFull) throws IOException {
    JournalRing ring = JournalRing.of(io, member);
    long tail = JournalRing.tailOf(member);
    JournalBlock block =
        ring.blockAt(tail)
            .filter(found -> found.payloads().isEmpty())
            .orElseThrow(() -> MemberFailure.of(member.disk(), new IOException("its log is gone")));
    return new Journal(ring, tail, block.sequence() + 1, onFull);
  }

  MemberDisk disk() {
    return ring.disk();
  }

  public Claim emptyClaim() {
    return new Claim();
  }

  /** Waits for room, unless the journal is closed. The caller holds no other claim. */
  public synchronized Claim claim(long pages) throws IOException {
    var claim = new Claim();
    try {
      while (!closed && !claim.tryAdd(pages)) {
        wait();
      }
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
    return claim;
  }

  synchronized boolean isEmpty() {
    return headPage - tailPage == 1 && pins.isEmpty();
  }

  /**
   * The page of the oldest record that is still needed once the members are flushed. It is a block
   * of this lap, and durable: an older one in its place would pass for the log.
   */
  long nextTailPage() throws IOException {
    long page;
    CompletableFuture<?> written;
    synchronized (this) {
      if (pins.isEmpty() && !endsEmpty) {
        endsEmpty = true;
        durable = after(ring.startWrite(headPage++, sequence++, JournalRecord.EMPTY));
      }
      page = pins.isEmpty() ? headPage - 1 : pins.first();
      written = durable;
    }
    Waits.get(written);
    return page;
  }

  long positionBytes(long page) {
    return ring.area().positionBytes(page);
  }

  /** The superblock names the page now. */
  synchronized void tailMoved(long page) {
    tailPage = page;
    notifyAll();
  }

  synchronized void close() {
    closed = true;
    notifyAll();
  }

  private long usedPages() {
    return headPage - tailPage + claimedPages;
  }

  private synchronized CompletableFuture<?> start(Claim claim, List<JournalRecord> records)
      throws IOException {
    long pages = records.stream().mapToLong(JournalRecord::sizePages).sum();
    if (closed) {
      throw MemberFailure.of(disk(), new IOException("it is no longer the journal"));
    }
    if (pages > claim.pages) {
      throw new IllegalStateException(pages + " pages exceed a claim of " + claim.pages);
    }
    claim.pages -= pages;
    claimedPages -= pages;
    if (claim.firstPage < 0) {
      claim.firstPage = headPage;
      pins.add(headPage);
    }
    for (JournalRecord record : records) {
      durable = after(ring.startWrite(headPage, sequence++, record));
      headPage += record.sizePages();
    }
    endsEmpty = false;
    if (headPage - tailPage > limitPages / 4) {
      onFull.run();
    }
    return durable;
  }

  private CompletableFuture<?> after(CompletableFuture<?> write) {
    return CompletableFuture.allOf(durable, write);
  }
}
