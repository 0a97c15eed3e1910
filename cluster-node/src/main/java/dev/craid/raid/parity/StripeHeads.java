package dev.craid.raid.parity;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
import dev.craid.disk.NoSpaceException;
import dev.craid.md.Feature;
import dev.craid.md.JournalArea;
import dev.craid.md.PplHeader;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.parity.journal.Journal;
import dev.craid.raid.parity.journal.JournalKeeper;
import dev.craid.raid.parity.row.Patches;
import dev.craid.raid.path.PathState;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Extent;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** The stripe heads of an array that have work or cached data, and what they share. */
public final class StripeHeads {

  final IoLoop loop;
  final Clock clock;
  final Incarnation incarnation;
  final ParityLayout layout;
  final int widthBytes;
  final WriteGate gate;
  final StripeCache cache;
  final StripeWriter writer;

  private final BlockingIo io;
  private final ArrayMetadata metadata;
  private final FailedMembers failedMembers;
  private final JournalKeeper keeper;
  private final Map<Long, StripeHead> active = new ConcurrentHashMap<>();

  StripeHeads(
      BlockingIo io, ArrayMetadata metadata, Incarnation incarnation, PathState.Reports reports) {
    this.io = io;
    this.metadata = metadata;
    this.incarnation = incarnation;
    loop = io.loop();
    clock = incarnation.clock();
    layout = (ParityLayout) metadata.roster().layout();
    widthBytes = widthOf(layout, metadata.roster().superblock());
    gate = new WriteGate(metadata.live(), incarnation);
    cache = new StripeCache(() -> StripeCache.limitOf(metadata.live().view().note()));
    failedMembers = new FailedMembers(metadata, incarnation);
    keeper = new JournalKeeper(io, metadata, incarnation, this::writeOut, this::flushMembers);
    writer = new StripeWriter(io, metadata, reports, gate, failedMembers, cache, keeper);
  }

  void start() {
    if (journals()) {
      keeper.start();
      incarnation.onEnd(_ -> startWriteOut()); // Which frees their memory.
    }
  }

  /** Never blocks. */
  void submit(long memberOffset, StripeHead.Task task) {
    schedule(memberOffset / widthBytes, head -> head.add(task));
  }

  /** Whether the members lack acknowledged data of the stripe head. Never blocks. */
  boolean hasCached(long memberOffset) {
    StripeHead head = active.get(memberOffset / widthBytes);
    return head != null && head.hasCached();
  }

  /** Cached data goes to the members too, so that a flushed write outlasts the journal's loss. */
  void flush() throws IOException {
    writeOut();
    flushMembers();
  }

  /** For an array that takes no more requests. */
  void settle() throws IOException {
    while (!active.isEmpty()) {
      incarnation.requireAlive();
      writeOut();
      clock.sleep(Duration.ofMillis(1));
    }
    keeper.checkpoint();
  }

  /** False once another node may own the array, and so have newer data than the cache. */
  boolean isCurrent() {
    return !incarnation.isOver() && metadata.live().lease().isValid();
  }

  boolean journals() {
    return metadata.roster().superblock().has(Feature.JOURNAL);
  }

  /** Data is cached only while one more bad block could not keep it from being written out. */
  @Nullable Journal writeBackJournal() throws IOException {
    ArrayView view = metadata.live().view();
    return view.writesBack() && !view.roster().isDegraded() && !view.resyncPendingAnywhere()
        ? metadata.faults().retrying(() -> Optional.ofNullable(keeper.current())).orElse(null)
        : null;
  }

  boolean tryKeep(long bytes) {
    boolean kept = cache.tryKeep(bytes);
    if (!kept) {
      keeper.wantCheckpoint();
    }
    return kept;
  }

  /** After the end of an incarnation a request is tried again, unless it was the cause. */
  Request.Failure failureOf(Exception problem) {
    if (problem instanceof RuntimeException) {
      incarnation.end(problem);
    } else if (incarnation.isOver() && !(problem instanceof FailedMembers.ArrayFailed)) {
      return Request.Failure.SHUT_DOWN;
    }
    return problem.getCause() instanceof NoSpaceException
        ? Request.Failure.NO_SPACE
        : Request.Failure.IO_ERROR;
  }

  private void flushMembers() throws IOException {
    gate.enter(Extent.NONE).close();
    List<MemberDisk> disks = metadata.roster().writable().stream().map(Member::disk).toList();
    var failures = new ArrayList<>(MemberFailures.of(disks.stream().map(io::startFlush).toList()));
    disks.stream()
        .map(MemberDisk::lastFlushFailure)
        .filter(Objects::nonNull)
        .forEach(failures::add);
    failedMembers.requireDropped(failures);
    incarnation.requireAlive();
  }

  void writeOut() throws IOException {
    Waits.all(startWriteOut());
    incarnation.requireAlive();
  }

  private List<CompletableFuture<?>> startWriteOut() {
    var written = new ArrayList<CompletableFuture<?>>();
    active.forEach(
        (key, known) -> {
          if (known.hasCached()) {
            schedule(key, head -> written.add(head.wantWriteOut()));
          }
        });
    return written;
  }

  private void schedule(long key, Consumer<StripeHead> change) {
    active.compute(
        key,
        (_, known) -> {
          StripeHead head = known != null ? known : new StripeHead(this);
          change.accept(head);
          if (!head.running) {
            head.running = true;
            Thread.ofVirtual().name("band").start(() -> run(key, head));
          }
          return head;
        });
  }

  private void run(long key, StripeHead head) {
    var goesOn = new AtomicBoolean();
    do {
      head.work();
      active.compute(
          key,
          (_, _) -> {
            head.running = head.hasWork();
            goesOn.set(head.running);
            return head.running || head.hasCached() ? head : null;
          });
    } while (goesOn.get());
  }

  /**
   * A stripe head's record takes at most a quarter of the smallest journal, or the whole of a PPL.
   */
  private static int widthOf(ParityLayout layout, Superblock array) {
    long most = Math.min(layout.chunkBytes(), Patches.MAX_WIDTH_BYTES);
    if (array.has(Feature.JOURNAL)) {
      most = Math.min(most, JournalArea.MIN_BYTES / 4 / layout.raidDisks());
    } else if (array.hasPpl()) {
      most =
          Math.min(
              most, (long) array.pplSizeSectors() * Member.SECTOR_BYTES - PplHeader.SIZE_BYTES);
    }
    return (int) Long.highestOneBit(most);
  }
}
