package dev.craid.raid.bitmap;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.Completion;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Job;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.OptionalLong;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.ReentrantLock;
import java.util.stream.IntStream;

/**
 * This node's slot of the bitmap.
 *
 * <ul>
 *   <li>A chunk's bit is durable on every writable member before data is written there.
 *   <li>A bit is cleared only when its chunk is idle, in sync and flushed, and no missing member
 *       can come back by bitmap.
 *   <li>The lock on the slot is never held while a member's failure is decided: that takes the
 *       token, and a node must be able to handle messages while it waits for the token.
 * </ul>
 */
public final class WriteIntentBitmap {
  /** What the bitmap needs from its array. */
  public interface BitmapHost {
    Roster roster();

    /** Whether some member's state is in doubt. */
    boolean hasSuspects();

    Faults faults();

    /** Blocks until the superblocks allow writes, and then admits them. */
    void markDirty(WriteActivity activity) throws IOException;
  }

  private record Waiter(int firstChunk, int lastChunk, Completion done) {}

  private final BlockingIo io;
  private final BitmapHost host;
  private final BitmapHeader geometry;
  private final int chunkShift;
  private final ChunkStates states;
  private final WriteActivity activity;
  private final UnsyncedRanges unsynced = new UnsyncedRanges();
  private final ReentrantLock slotLock = new ReentrantLock(true);
  private final ReentrantLock sweepLock = new ReentrantLock();
  private final SlotImage image;
  private final Queue<Waiter> waiters = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean writing = new AtomicBoolean();
  private boolean closed;
  private volatile int dirtyChunks;

  /** The members that were in sync when all others were forgotten. */
  private volatile List<MemberDisk> remembered = List.of();

  /**
   * Every bit of the content counts as needing a sync. Without an offset there is no bitmap on
   * disk.
   */
  public WriteIntentBitmap(
      BlockingIo io,
      BitmapHost host,
      OptionalLong offsetBytes,
      BitmapSlot content,
      List<MemberDisk> disks) {
    this.io = io;
    this.host = host;
    geometry = content.header().withStale(false);
    chunkShift = Integer.numberOfTrailingZeros(geometry.chunkBytes());
    states = new ChunkStates(geometry.chunks());
    activity = new WriteActivity(states);
    image = new SlotImage(io, offsetBytes, new BitmapSlot(geometry, content.bits()), disks);
    content.bits().stream().forEach(this::setNeedsSync);
    dirtyChunks = image.count();
  }

  public BitmapHeader geometry() {
    return geometry;
  }

  public int dirtyChunks() {
    return dirtyChunks;
  }

  /**
   * Keeps the range's bits from being cleared. Returns whether they, and the dirty mark, are
   * durable already.
   */
  public boolean startWrite(long offsetBytes, long lengthBytes) {
    boolean durable = true;
    int last = chunkOf(offsetBytes + lengthBytes - 1);
    for (int chunk = chunkOf(offsetBytes); chunk <= last; chunk++) {
      durable &= states.enter(chunk);
    }
    return durable && activity.isAdmitted();
  }

  /**
   * For a started write: completes, on another thread, when its bits are durable. All who wait at
   * one time share one write of the slot. Never blocks.
   */
  public void whenDurable(long offsetBytes, long lengthBytes, Completion done) {
    waiters.add(new Waiter(chunkOf(offsetBytes), chunkOf(offsetBytes + lengthBytes - 1), done));
    if (writing.compareAndSet(false, true)) {
      Thread.ofVirtual().name("bitmap").start(this::serveWaiters);
    }
  }

  /** With {@code copiesMayDiffer} the bits stay until a resync. Never blocks. */
  public void endWrite(long offsetBytes, long lengthBytes, boolean copiesMayDiffer) {
    activity.wrote();
    int last = chunkOf(offsetBytes + lengthBytes - 1);
    for (int chunk = chunkOf(offsetBytes); chunk <= last; chunk++) {
      if (copiesMayDiffer) {
        setNeedsSync(chunk);
      }
      states.leave(chunk);
    }
  }

  /** After a failed flush, each member may have lost other writes. Never blocks. */
  public void flushFailed() {
    IntStream.range(0, geometry.chunks()).filter(states::isDurable).forEach(this::setNeedsSync);
  }

  /** Flushes the roster's members. Throws a failure without waiting for the decision on it. */
  public void flush(Roster roster) throws IOException {
    List<MemberFailure> failures =
        MemberFailures.of(
            roster.writable().stream().map(member -> io.startFlush(member.disk())).toList());
    if (!failures.isEmpty()) {
      // The parity on the other members fits, and is needed in place of those that go. A member
      // that is only full stays, though it has lost writes.
      if (!roster.hasParity()
          || failures.stream().anyMatch(failure -> failure.kind() == MemberFailure.Reason.FULL)
          || !roster.canSpare(failures.stream().map(MemberFailure::disk).toList())) {
        flushFailed();
      }
      MemberFailure first = failures.getFirst();
      throw MemberFailures.noneDidBetter(roster.inSync().stream().map(Member::disk), failures)
          ? new IOException("no member can be flushed: " + first.getMessage(), first)
          : first;
    }
  }

  /** Takes over another slot's bits. They are durable here on return. */
  public void merge(BitSet chunks) throws IOException {
    chunks.stream().forEach(this::setNeedsSync);
    host.markDirty(activity);
    setDurably(chunks);
  }

  /** Has the range resynced. Its bits, if there is a bitmap on disk, are set already. */
  public void resync(Extent range) {
    synchronized (unsynced) {
      int last = chunkOf(Math.min(range.endBytes(), (long) geometry.chunks() << chunkShift) - 1);
      IntStream.rangeClosed(chunkOf(range.startBytes()), last).forEach(states::setNeedsSync);
      unsynced.add(
          new Extent(range.startBytes(), Math.min(range.endBytes(), extentOf(last).endBytes())));
    }
  }

  /** Before any resync: all before the offset is in sync, whatever bits stay set there. */
  public void skipSyncUpTo(long offsetBytes) {
    beginSync().stream()
        .forEach(chunk -> endSync(chunk, extentOf(chunk).endBytes() <= offsetBytes));
    unsynced.resynced(new Extent(0, offsetBytes));
  }

  public boolean needsSync() {
    return states.anyUnsynced();
  }

  public UnsyncedRanges unsynced() {
    return unsynced;
  }

  public WriteActivity activity() {
    return activity;
  }

  /** Takes the chunks that need a sync. Each must be given back through {@link #endSync}. */
  public BitSet beginSync() {
    var chunks = new BitSet();
    IntStream.range(0, geometry.chunks()).filter(states::beginSync).forEach(chunks::set);
    return chunks;
  }

  public void endSync(int chunk, boolean synced) {
    states.endSync(chunk, synced);
    if (synced) {
      syncedPartOf(chunk, extentOf(chunk).endBytes());
    }
  }

  /** The resync that took the chunk has done it up to the offset. */
  public void syncedPartOf(int chunk, long endBytes) {
    synchronized (unsynced) {
      if (!states.needsSync(chunk)) {
        unsynced.resynced(new Extent(extentOf(chunk).startBytes(), endBytes));
      }
    }
  }

  /** From now on the slot is written to these disks. New ones have all of it on return. */
  public void useDisks(List<MemberDisk> disks) throws IOException {
    if (!disksInSync(host.roster()).equals(remembered)) {
      remembered = List.of(); // A member that leaves from now on can come back by bitmap.
    }
    locked(
        () -> {
          image.setDisks(disks);
          image.write();
        });
  }

  /** Puts the event count in the header, and writes it to those members that will stay. */
  public void stamp(List<MemberDisk> staying, long events) throws IOException {
    locked(
        () -> {
          List<MemberDisk> all = image.disks();
          image.setHeader(image.header().withEvents(events));
          image.setDisks(staying);
          try {
            image.write();
          } finally {
            image.setDisks(all);
          }
        });
  }

  public void setDelaySeconds(int seconds) throws IOException {
    locked(
        () -> {
          if (image.header().delaySeconds() != seconds) {
            image.setHeader(image.header().withDelaySeconds(seconds));
            image.write();
          }
        });
  }

  /**
   * Has every member that is missing now rebuilt whole if it returns, so that no bit is kept for
   * it. The caller holds the token, which keeps a re-add away.
   */
  public void forgetMissingMembers() throws IOException {
    Roster roster = host.roster();
    if (!roster.hasBitmap() || !roster.where(Member::byBitmap).isEmpty()) {
      return;
    }
    locked(
        () -> {
          // An update that was cut short may have left a missing member one event ahead.
          image.setHeader(image.header().withEventsCleared(roster.events() + 1));
          image.write();
        });
    remembered = disksInSync(roster);
  }

  /**
   * Clears the bits of chunks that have been idle since the previous sweep, or with {@code atOnce}
   * of all that are idle now. Throws a member's failure without waiting for the decision on it.
   */
  public void sweep(boolean atOnce) throws IOException {
    sweepLock.lock();
    try {
      if (dirtyChunks == 0 || !mayClear()) {
        return;
      }
      var idle = new BitSet();
      locked(
          () ->
              image.bits().stream().filter(chunk -> states.age(chunk, atOnce)).forEach(idle::set));
      if (idle.isEmpty()) {
        return;
      }
      Roster flushed = host.roster();
      flush(flushed);
      locked(() -> clear(idle, flushed));
    } finally {
      sweepLock.unlock();
    }
  }

  /** Never writes the slot again, and fails those who wait for it. */
  public void close() {
    slotLock.lock(); // A write of the slot that is under way ends first.
    try {
      closed = true;
    } finally {
      slotLock.unlock();
    }
  }

  /** In this order: a suspect leaves the roster before it stops being one. */
  private boolean mayClear() {
    return !host.hasSuspects() && awaitsNobody(host.roster());
  }

  private boolean awaitsNobody(Roster roster) {
    return !roster.isDegraded() || disksInSync(roster).equals(remembered);
  }

  private static List<MemberDisk> disksInSync(Roster roster) {
    return roster.inSync().stream().map(Member::disk).toList();
  }

  private void clear(BitSet idle, Roster flushed) throws IOException {
    if (!awaitsNobody(flushed) || !mayClear()) {
      return;
    }
    // On disk first: a member that left before this event must no longer be re-added by bitmap.
    BitmapHeader header = image.header();
    image.setHeader(
        header
            .withEvents(Math.max(header.events(), flushed.events()))
            .withEventsCleared(Math.max(header.eventsCleared(), flushed.events())));
    image.write();
    idle.stream()
        .filter(chunk -> !unsynced.overlaps(extentOf(chunk).startBytes(), geometry.chunkBytes()))
        .filter(states::release)
        .forEach(chunk -> image.set(chunk, false));
    image.write();
  }

  private void serveWaiters() {
    do {
      var batch = new ArrayList<Waiter>();
      var chunks = new BitSet();
      for (Waiter waiter = waiters.poll(); waiter != null; waiter = waiters.poll()) {
        batch.add(waiter);
        IntStream.rangeClosed(waiter.firstChunk(), waiter.lastChunk())
            .filter(chunk -> !states.isDurable(chunk))
            .forEach(chunks::set);
      }
      IOException failure = null;
      try {
        if (!batch.isEmpty() && !activity.isAdmitted()) {
          host.markDirty(activity);
        }
        setDurably(chunks);
      } catch (IOException e) {
        failure = e;
      }
      for (Waiter waiter : batch) {
        waiter.done().complete(failure);
      }
      writing.set(false);
    } while (!waiters.isEmpty() && writing.compareAndSet(false, true));
  }

  private void setDurably(BitSet chunks) throws IOException {
    if (chunks.isEmpty()) {
      return;
    }
    host.faults()
        .retryingJob(
            () ->
                locked(
                    () -> {
                      chunks.stream().forEach(chunk -> image.set(chunk, true));
                      image.write();
                      chunks.stream().forEach(states::setDurable);
                    }));
  }

  private void locked(Job job) throws IOException {
    slotLock.lock();
    try {
      if (closed) {
        throw new ClosedException();
      }
      job.run();
    } finally {
      dirtyChunks = image.count();
      slotLock.unlock();
    }
  }

  private void setNeedsSync(int chunk) {
    resync(extentOf(chunk));
  }

  private Extent extentOf(int chunk) {
    return new Extent((long) chunk << chunkShift, (chunk + 1L) << chunkShift);
  }

  private int chunkOf(long offsetBytes) {
    return (int) (offsetBytes >>> chunkShift);
  }

  /** The slot has moved, or this incarnation is over. */
  public static final class ClosedException extends IOException {
    private static final long serialVersionUID = 1;

    ClosedException() {
      super("this bitmap slot is no longer in use");
    }
  }
}
