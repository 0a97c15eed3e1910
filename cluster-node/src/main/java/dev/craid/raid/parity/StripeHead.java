package dev.craid.raid.parity;

import dev.craid.md.JournalBlock;
import dev.craid.raid.parity.journal.Journal;
import dev.craid.raid.parity.row.Patches;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.task.Job;
import dev.craid.support.task.Signal;
import dev.craid.support.volume.Request;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.jspecify.annotations.Nullable;

/**
 * A strip of one stripe: the same range of each of its chunks. One thread at a time works on it, so
 * its parity always fits its data. Writes that wait together are merged, towards a full stripe.
 */
final class StripeHead {
  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;

  /** How long the start of a stripe waits for a stream's next write. */
  private static final Duration STREAM_WAIT = Duration.ofMillis(50);

  private static final Duration STREAM_POLL = Duration.ofMillis(2);

  /** One request's share of a stripe head. */
  sealed interface Task {
    ParityRequest request();
  }

  record ReadTask(ParityRequest request, int index, long offsetBytes, ByteBuf to) implements Task {}

  record WriteTask(ParityRequest request, List<Patches.Patch> patches, boolean expectsMore)
      implements Task {}

  /** Acknowledged data that is in the journal, and not yet on the members. */
  private static final class Cached {
    final Patches patches = new Patches();
    final CompletableFuture<Boolean> writtenOut = new CompletableFuture<>();
    final Journal.Claim claim;
    long bytes;

    Cached(Journal.Claim claim) {
      this.claim = claim;
    }
  }

  private final StripeHeads heads;
  private final Queue<Task> queue = new ConcurrentLinkedQueue<>();
  private final Signal arrived;
  private volatile @Nullable Cached cached;
  private volatile boolean writeOutWanted;

  /** Guarded by the stripe head's entry in {@link StripeHeads}. */
  boolean running;

  StripeHead(StripeHeads heads) {
    this.heads = heads;
    arrived = new Signal(heads.clock);
  }

  void add(Task task) {
    queue.add(task);
    arrived.raise();
  }

  /** Completes when what is cached now is on the members. The stripe head must then be run. */
  CompletableFuture<?> wantWriteOut() {
    Cached now = cached;
    if (now == null) {
      return CompletableFuture.completedFuture(true);
    }
    writeOutWanted = true;
    return now.writtenOut;
  }

  boolean hasWork() {
    return !queue.isEmpty() || writeOutWanted;
  }

  boolean hasCached() {
    return cached != null;
  }

  void work() {
    var writes = new ArrayList<WriteTask>();
    long startNanos = heads.clock.nanos();
    do {
      for (int left = queue.size(); left > 0; left--) {
        switch (queue.remove()) {
          case WriteTask write -> writes.add(write);
          case ReadTask read ->
              finish(List.of(read), () -> read(read.index(), read.offsetBytes(), read.to()));
        }
      }
    } while (awaitsMore(writes, startNanos));
    while (!writes.isEmpty()) {
      write(writes);
    }
    if (writeOutWanted) {
      writeOutWanted = false;
      finish(List.of(), this::writeOut);
    }
  }

  private boolean awaitsMore(List<WriteTask> writes, long startNanos) {
    if (writes.isEmpty()
        || !writes.getLast().expectsMore()
        || heads.clock.hasPassed(STREAM_WAIT, startNanos)) {
      return false;
    }
    // A client sends more as its earlier writes end, and has stopped if all of those have.
    ParityRequest last = writes.getLast().request();
    boolean earlierAreOut =
        last.path.writingBytes() >= last.request.lengthBytes() + heads.layout.stripeBytes();
    try {
      return arrived.await(STREAM_POLL) || earlierAreOut;
    } catch (IOException _) {
      return false;
    }
  }

  /** Ends all of the writes, or only the cancelled ones if that kept the others from starting. */
  private void write(List<WriteTask> writes) {
    List<WriteTask> dropped =
        writes.stream().filter(write -> write.request().isAbandoned()).toList();
    dropped.forEach(write -> write.request().partEnded(Request.Failure.SHUT_DOWN));
    writes.removeIf(
        write -> dropped.stream().anyMatch(other -> other.request().equals(write.request())));
    if (writes.isEmpty() || finish(writes, () -> apply(writes))) {
      writes.clear();
    }
  }

  /** Runs the job for the tasks, and ends them. Returns false instead if one was cancelled. */
  private boolean finish(List<? extends Task> tasks, Job job) {
    Request.Failure failure = null;
    try {
      heads.lifetime.requireAlive();
      job.run();
    } catch (StripeWriter.Cancelled _) {
      return false;
    } catch (IOException | RuntimeException e) {
      failure = heads.failureOf(e);
    }
    if (heads.lifetime.isOver()) {
      dropCached(new IOException("this node has left the array"));
    }
    for (Task task : tasks) {
      task.request().partEnded(failure);
    }
    return true;
  }

  private void read(int index, long offsetBytes, ByteBuf to) throws IOException {
    Cached now = cached;
    if (now == null || !now.patches.covers(index, offsetBytes, offsetBytes + to.capacity())) {
      heads.writer.read(index, offsetBytes, to);
    }
    if (now != null) {
      now.patches.copyOver(index, offsetBytes, to);
    }
  }

  private void apply(List<WriteTask> writes) throws IOException {
    try (var patches = new Patches()) {
      writes.forEach(write -> write.patches().forEach(patches::put));
      if (heads.journals()) {
        padToPages(patches);
      }
      boolean fua = writes.stream().anyMatch(write -> write.request().fua());
      var change =
          new StripeWriter.StripeChange(
              patches,
              fua,
              null,
              () -> writes.stream().anyMatch(write -> write.request().isAbandoned()));
      if (fua || isFull(patches) || !tryCache(change)) {
        writeOut();
        heads.writer.commit(change);
      }
    }
  }

  /** The journal takes only whole pages. */
  private void padToPages(Patches patches) throws IOException {
    for (Patches.Patch patch : patches.all()) {
      for (long edge : List.of(patch.offsetBytes(), patch.endBytes() - 1)) {
        long page = edge / PAGE_BYTES * PAGE_BYTES;
        if (!patches.covers(patch.index(), page, page + PAGE_BYTES)) {
          ByteBuf bytes = heads.loop.allocate(PAGE_BYTES);
          try {
            readRestOfPage(patches, patch.index(), page, bytes);
            patches.copyOver(patch.index(), page, bytes);
            patches.put(new Patches.Patch(patch.index(), page, bytes, Patches.Fill.DATA));
          } finally {
            bytes.release();
          }
        }
      }
    }
  }

  /** A write that covers all that is lost of a page must be able to mend it. */
  private void readRestOfPage(Patches patches, int index, long page, ByteBuf to)
      throws IOException {
    try {
      read(index, page, to);
    } catch (RowIo.UnreadableRow _) {
      int block = heads.gate.state().roster.blockBytes();
      for (int at = 0; at < PAGE_BYTES; at += block) {
        if (!patches.covers(index, page + at, page + at + block)) {
          read(index, page + at, to.slice(at, block));
        }
      }
    }
  }

  private boolean tryCache(StripeWriter.StripeChange change) throws IOException {
    Journal journal = heads.writeBackJournal();
    long bytes = change.patches().bytes();
    Cached before = cached;
    if (journal == null
        || (before != null && !before.claim.isOf(journal))
        || !heads.tryKeep(bytes)) {
      return false;
    }
    // In place before the journal has it, so that a checkpoint asks for it to be written out.
    Cached now = before != null ? before : new Cached(journal.emptyClaim());
    cached = now;
    now.bytes += bytes;
    boolean logged = false;
    try {
      logged = heads.writer.tryLog(change, now.claim);
    } finally {
      if (!logged && before == null) {
        dropCached(null);
      }
    }
    if (!logged) {
      return false;
    }
    for (Patches.Patch patch : change.patches().all()) {
      // A slice would keep all of its request's buffer in memory.
      int length = patch.bytes().capacity();
      ByteBuf copy = heads.loop.allocate(length).setBytes(0, patch.bytes(), 0, length);
      now.patches.put(new Patches.Patch(patch.index(), patch.offsetBytes(), copy, patch.fill()));
      copy.release();
    }
    if (isFull(now.patches)) {
      writeOutWanted = true;
    }
    return true;
  }

  private void writeOut() throws IOException {
    Cached now = cached;
    if (now == null) {
      return;
    }
    try {
      heads.writer.commit(
          new StripeWriter.StripeChange(now.patches, false, now.claim, () -> false));
    } catch (IOException | RuntimeException e) {
      heads.lifetime.end(e); // The journal keeps the data, and must not be reclaimed past it.
      throw e;
    }
    dropCached(null);
  }

  private void dropCached(@Nullable IOException failure) {
    Cached old = cached;
    if (old == null) {
      return;
    }
    cached = null;
    old.patches.close();
    heads.cache.forget(old.bytes);
    if (failure == null) {
      old.claim.close();
      old.writtenOut.complete(true);
    } else {
      old.writtenOut.completeExceptionally(failure);
    }
  }

  private boolean isFull(Patches patches) {
    return patches.bytes() == (long) heads.widthBytes * heads.layout.dataDisks();
  }
}
