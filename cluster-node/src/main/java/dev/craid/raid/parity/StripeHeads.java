package dev.craid.raid.parity;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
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
import dev.craid.support.task.Lifetime;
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
  final Lifetime lifetime;
  final ParityLayout layout;
  final int widthBytes;
  final WriteGate gate;
  final StripeCache cache;
  final StripeWriter writer;

  private final BlockingIo io;

  private final FailedMembers failedMembers;
  private final JournalKeeper keeper;
  private final Map<Long, StripeHead> active = new ConcurrentHashMap<>();

  StripeHeads(BlockingIo io, PathState first) {
    this.io = io;
    lifetime = first.host.lifetime();
    loop = io.loop();
    clock = lifetime.clock();
    layout = (ParityLayout) first.layout;
    widthBytes = widthOf(layout, first.roster.superblock());
    gate = new WriteGate(first);
    cache = new StripeCache(() -> gate.state().caching.stripeCacheBytes());
    failedMembers = new FailedMembers(gate);
    keeper = new JournalKeeper(io, gate::state, this::writeOut, this::flushMembers);
    writer = new StripeWriter(io, gate, failedMembers, cache, keeper);
  }

  void publish(PathState next) {
    PathState before = gate.state();
    gate.publish(next);
    keeper.follow(before, next);
  }

  void start() {
    if (journals()) {
      keeper.start();
      lifetime.onEnd(_ -> startWriteOut()); // Which frees their memory.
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
      lifetime.requireAlive();
      writeOut();
      clock.sleep(Duration.ofMillis(1));
    }
    keeper.checkpoint();
  }

  /** False once another node may own the array, and so have newer data than the cache. */
  boolean isCurrent() {
    return !lifetime.isOver() && gate.state().permit.isValid();
  }

  boolean journals() {
    return gate.state().roster.superblock().has(Feature.JOURNAL);
  }

  /** Data is cached only while one more bad block could not keep it from being written out. */
  @Nullable Journal writeBackJournal() throws IOException {
    PathState state = gate.state();
    return state.caching.writesBack()
            && !state.roster.isDegraded()
            && !state.resyncPending
            && !state.hasBadBlocks
        ? state.host.faults().retrying(() -> Optional.ofNullable(keeper.current())).orElse(null)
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
      lifetime.end(problem);
    } else if (lifetime.isOver() && !(problem instanceof FailedMembers.ArrayFailed)) {
      return Request.Failure.SHUT_DOWN;
    }
    return MemberFailures.answerTo(problem);
  }

  private void flushMembers() throws IOException {
    gate.enter(Extent.NONE).close();
    List<MemberDisk> disks = gate.state().roster.writable().stream().map(Member::disk).toList();
    var failures = new ArrayList<>(MemberFailures.of(disks.stream().map(io::startFlush).toList()));
    disks.stream()
        .map(MemberDisk::lastFlushFailure)
        .filter(Objects::nonNull)
        .forEach(failures::add);
    failedMembers.requireDropped(failures);
    lifetime.requireAlive();
  }

  void writeOut() throws IOException {
    Waits.all(startWriteOut());
    lifetime.requireAlive();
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
            Thread.ofVirtual().name("stripe-head").start(() -> run(key, head));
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
