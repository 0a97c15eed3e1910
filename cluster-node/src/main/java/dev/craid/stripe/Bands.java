package dev.craid.stripe;

import dev.craid.cluster.Incarnation;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
import dev.craid.disk.NoSpaceException;
import dev.craid.io.Extent;
import dev.craid.io.IoState;
import dev.craid.layout.ParityLayout;
import dev.craid.md.Feature;
import dev.craid.md.JournalArea;
import dev.craid.md.PplHeader;
import dev.craid.md.Superblock;
import dev.craid.member.Member;
import dev.craid.member.MemberDisk;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.metadata.View;
import dev.craid.task.Waits;
import dev.craid.volume.Request;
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

/** The bands of an array that have work or cached data, and what they share. */
final class Bands {
  static final int MAX_WIDTH_BYTES = 256 << 10;

  final IoLoop loop;
  final Incarnation incarnation;
  final ParityLayout layout;
  final int widthBytes;
  final Gate gate;
  final StripeCache cache;
  final Committer committer;

  private final BlockingIo io;
  private final ArrayMetadata metadata;
  private final Verdicts verdicts;
  private final JournalKeeper keeper;
  private final Map<Long, Band> active = new ConcurrentHashMap<>();

  Bands(BlockingIo io, ArrayMetadata metadata, Incarnation incarnation, IoState.Reports reports) {
    this.io = io;
    this.metadata = metadata;
    this.incarnation = incarnation;
    loop = io.loop();
    layout = (ParityLayout) metadata.roster().layout();
    widthBytes = widthOf(layout, metadata.roster().superblock());
    gate = new Gate(metadata.live(), incarnation);
    cache = new StripeCache(() -> StripeCache.limitOf(metadata.live().view().note()));
    verdicts = new Verdicts(metadata, incarnation);
    keeper = new JournalKeeper(io, metadata, incarnation, this::writeOut, this::flushMembers);
    committer = new Committer(io, metadata, reports, gate, verdicts, cache, keeper);
  }

  void start() {
    if (journals()) {
      keeper.start();
      incarnation.onEnd(_ -> startWriteOut()); // Which frees their memory.
    }
  }

  /** Never blocks. */
  void submit(long memberOffset, Band.Task task) {
    schedule(memberOffset / widthBytes, band -> band.add(task));
  }

  /** Whether the members lack acknowledged data of the band. Never blocks. */
  boolean hasCached(long memberOffset) {
    Band band = active.get(memberOffset / widthBytes);
    return band != null && band.hasCached();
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
      Waits.sleep(Duration.ofMillis(1));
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
    View view = metadata.live().view();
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
    } else if (incarnation.isOver() && !(problem instanceof Verdicts.ArrayFailed)) {
      return Request.Failure.SHUT_DOWN;
    }
    return problem.getCause() instanceof NoSpaceException
        ? Request.Failure.NO_SPACE
        : Request.Failure.IO_ERROR;
  }

  private void flushMembers() throws IOException {
    gate.enter(Extent.NONE).close();
    List<MemberDisk> disks = metadata.roster().writable().stream().map(Member::disk).toList();
    var failures = new ArrayList<>(Failures.of(disks.stream().map(io::startFlush).toList()));
    disks.stream()
        .map(MemberDisk::lastFlushFailure)
        .filter(Objects::nonNull)
        .forEach(failures::add);
    verdicts.requireDropped(failures);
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
            schedule(key, band -> written.add(band.wantWriteOut()));
          }
        });
    return written;
  }

  private void schedule(long key, Consumer<Band> change) {
    active.compute(
        key,
        (_, known) -> {
          Band band = known != null ? known : new Band(this);
          change.accept(band);
          if (!band.running) {
            band.running = true;
            Thread.ofVirtual().name("band").start(() -> run(key, band));
          }
          return band;
        });
  }

  private void run(long key, Band band) {
    var goesOn = new AtomicBoolean();
    do {
      band.work();
      active.compute(
          key,
          (_, _) -> {
            band.running = band.hasWork();
            goesOn.set(band.running);
            return band.running || band.hasCached() ? band : null;
          });
    } while (goesOn.get());
  }

  /** A band's record takes at most a quarter of the smallest journal, or the whole of a PPL. */
  private static int widthOf(ParityLayout layout, Superblock array) {
    long most = Math.min(layout.chunkBytes(), MAX_WIDTH_BYTES);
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
