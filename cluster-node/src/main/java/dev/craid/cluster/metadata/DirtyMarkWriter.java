package dev.craid.cluster.metadata;

import dev.craid.disk.BlockingIo;
import dev.craid.md.MemberMetadata;
import dev.craid.raid.bitmap.WriteActivity;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Step;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Keeps an owner's {@link DirtyMark} true: it is durable before a write starts, and never says that
 * more is in sync than is flushed.
 *
 * <p>Only the owner writes these superblocks, and any mix of the old mark and the new is safe. So
 * the mark changes within one event, with no token and no message, and a write never waits for
 * ZooKeeper or for another node.
 */
public final class DirtyMarkWriter {
  private final ArrayMetadata metadata;
  private final MemberMetadata disks;

  /** Held while this node reads or writes superblocks. Taken after the token. */
  private final ReentrantLock superblocks = new ReentrantLock();

  /** Taken before the token. */
  private final ReentrantLock refreshing = new ReentrantLock();

  /** False after a failure, when the members may not say what this node's roster does. */
  private boolean storedAsKnown;

  /** Whether no write has been admitted since the members were flushed. */
  private volatile boolean resting = true;

  private long writtenNanos;

  DirtyMarkWriter(ArrayMetadata metadata, BlockingIo io) {
    this.metadata = metadata;
    disks = new MemberMetadata(io);
  }

  /**
   * Stores how far the array is in sync, and that it is idle if nothing was written for this long.
   * The caller does not hold the token.
   */
  public void refresh(Duration idleTime) throws IOException {
    refreshing.lock();
    try {
      ArrayView view = metadata.live().view();
      Clock clock = metadata.live().clock();
      if (view.bitmap().activity().takeWritten()) {
        writtenNanos = clock.nanos();
      }
      if (DirtyMark.isKept(view.roster()) && !view.writesHeld()) {
        refresh(view, resting || idleTime.isZero() || clock.hasPassed(idleTime, writtenNanos));
      }
    } finally {
      refreshing.unlock();
    }
  }

  /** Runs a step that reads the superblocks, may write them, and gives this node their roster. */
  <T> T rereading(Step<T> step) throws IOException {
    superblocks.lock();
    try {
      storedAsKnown = false;
      T result = step.run();
      storedAsKnown = metadata.roster().isStored();
      return result;
    } finally {
      superblocks.unlock();
    }
  }

  /** Runs a change of this node's roster that leaves the superblocks alone. */
  void excluding(Runnable change) {
    superblocks.lock();
    try {
      change.run();
    } finally {
      superblocks.unlock();
    }
  }

  void markDirty(WriteActivity activity) throws IOException {
    while (DirtyMark.isKept(metadata.roster())
        && !metadata.faults().retrying(() -> tryAdmit(activity))) {
      metadata.update(roster -> roster);
    }
    if (!DirtyMark.isKept(metadata.roster())) {
      activity.admit();
    }
  }

  private boolean tryAdmit(WriteActivity activity) throws IOException {
    superblocks.lock();
    try {
      if (!storedAsKnown) {
        return false;
      }
      Roster roster = metadata.roster();
      resting = false;
      store(
          DirtyMark.busy(
              roster,
              Math.min(
                  DirtyMark.inSyncBytes(roster),
                  metadata.live().view().bitmap().unsynced().startBytes())));
      activity.admit();
      return true;
    } finally {
      superblocks.unlock();
    }
  }

  private void refresh(ArrayView view, boolean idle) throws IOException {
    Roster roster = view.roster();
    long inSyncBytes = view.bitmap().unsynced().startBytes();
    if (marked(roster, idle, inSyncBytes).superblock().resyncOffsetSectors()
        == roster.superblock().resyncOffsetSectors()) {
      return;
    }
    if (!awaitStored()) {
      metadata.update(same -> same);
    }
    if (idle || inSyncBytes > DirtyMark.inSyncBytes(roster)) {
      // A new journal covers only the writes that start after it has come.
      metadata.live().drain(Extent.ALL);
      metadata.flushMembers();
    }
    metadata.faults().retryingJob(() -> storeIfUnchanged(view, idle, inSyncBytes));
  }

  /** Waits out a write of the superblocks, which must not be done with the token in hand. */
  private boolean awaitStored() {
    superblocks.lock();
    try {
      return storedAsKnown;
    } finally {
      superblocks.unlock();
    }
  }

  private void storeIfUnchanged(ArrayView before, boolean idle, long flushedBytes)
      throws IOException {
    superblocks.lock();
    try {
      ArrayView now = metadata.live().view();
      WriteIntentBitmap bitmap = now.bitmap();
      if (storedAsKnown
          && !now.writesHeld()
          && bitmap.equals(before.bitmap())
          && journalOf(now).equals(journalOf(before))) {
        resting = idle && bitmap.activity().tryShut();
        store(
            marked(now.roster(), resting, Math.min(flushedBytes, bitmap.unsynced().startBytes())));
      }
    } finally {
      superblocks.unlock();
    }
  }

  private void store(Roster marked) throws IOException {
    if (marked.isStored()) {
      return;
    }
    Roster stored = marked;
    for (Member member : marked.members()) {
      stored = stored.with(member.withStored(member.superblockIn(marked.superblock())));
    }
    storedAsKnown = false;
    Waits.forEach(
        stored.members(), member -> () -> disks.writeSuperblock(member.disk(), member.stored()));
    metadata.live().setRoster(stored, metadata.live().view().bitmap());
    storedAsKnown = true;
  }

  private static Roster marked(Roster roster, boolean idle, long inSyncBytes) throws Refusal {
    return idle ? DirtyMark.idle(roster, inSyncBytes) : DirtyMark.busy(roster, inSyncBytes);
  }

  private static Optional<MemberDisk> journalOf(ArrayView view) {
    return view.roster().journal().map(Member::disk);
  }
}
