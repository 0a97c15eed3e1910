package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapSlot;
import dev.craid.proto.SyncAction;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Fills one member. It walks the member, not the array, since that is what md's checkpoint counts.
 */
final class RebuildPass implements SyncPass {
  private final Redundancy redundancy;
  private final Holes holes;
  private final ArrayMetadata metadata;
  private final BlockingIo io;
  private final Member target;
  private final Layout layout;
  private final @Nullable BitmapSlot changed;

  /** With {@code changed}, all slots gathered, only its chunks are copied. */
  RebuildPass(
      Redundancy redundancy,
      Holes holes,
      ArrayMetadata metadata,
      BlockingIo io,
      Member target,
      @Nullable BitmapSlot changed) {
    this.redundancy = redundancy;
    this.holes = holes;
    this.metadata = metadata;
    this.io = io;
    this.target = target;
    this.changed = changed;
    layout = metadata.roster().layout().syncLayout();
  }

  @Override
  public SyncAction action() {
    return SyncAction.SYNC_ACTION_RECOVER;
  }

  @Override
  public long startPosition() {
    // Linux's checkpoints are not aligned.
    return Math.min(endPosition(), target.recoveryOffsetBytes() / 4096 * 4096);
  }

  @Override
  public long endPosition() {
    return layout.memberSizeBytes();
  }

  @Override
  public long skippableBytes(long position) {
    long offset = layout.arrayOffsetBytes(target.role(), position);
    if (offset < 0) {
      return layout.chunkBytes() - position % layout.chunkBytes();
    }
    if (changed != null) {
      long chunkBytes = changed.header().chunkBytes();
      int next = changed.bits().nextSetBit((int) (offset / chunkBytes));
      if (next < 0 || next * chunkBytes > offset) {
        return Math.min(
            layout.runBytes(offset), next < 0 ? Long.MAX_VALUE : next * chunkBytes - offset);
      }
    }
    return holes.bytesAt(offset);
  }

  @Override
  public Extent workAt(long position) {
    long offset = layout.arrayOffsetBytes(target.role(), position);
    long end = offset + layout.runBytes(offset);
    if (changed != null) {
      long chunkBytes = changed.header().chunkBytes();
      end = Math.min(end, changed.bits().nextClearBit((int) (offset / chunkBytes)) * chunkBytes);
    }
    return new Extent(offset, end);
  }

  @Override
  public long doneBytes(long position) {
    return position;
  }

  @Override
  public long totalBytes() {
    return endPosition();
  }

  /** A resync comes first: until it is over, no copy may take the place of its source. */
  @Override
  public boolean isWanted(ArrayView view) {
    return targetIn(view.roster()).isPresent() && !view.resyncPendingAnywhere();
  }

  @Override
  public void process(Extent piece, Damage damage) throws IOException {
    redundancy.copyTo(target.disk(), piece, damage);
  }

  /** The member would pass off as data whatever it holds there. */
  @Override
  public boolean goesPast(Extent window, List<Extent> lost) {
    return false;
  }

  @Override
  public void reached(long position) {
    // Nothing counts before a flush.
  }

  @Override
  public void checkpoint(long position) throws IOException {
    metadata
        .faults()
        .retryingJob(
            () -> {
              if (targetIn(metadata.roster()).isPresent()) {
                Waits.get(io.startFlush(target.disk()));
              }
            });
    if (targetIn(metadata.roster()).isPresent()) {
      metadata.update(
          roster ->
              targetIn(roster).map(member -> advance(roster, member, position)).orElse(roster));
    }
  }

  @Override
  public void end(long position) throws IOException {
    if (position > startPosition() || position == endPosition()) {
      checkpoint(position);
    }
  }

  private Roster advance(Roster roster, Member member, long position) {
    if (position < endPosition() || !metadata.live().view().copiesAreEqual()) {
      return roster.with(member.withRecoveryOffset(position));
    }
    Roster result = roster;
    for (Member replaced :
        roster.where(other -> other.isInSync() && other.role() == member.role())) {
      result = result.failing(replaced);
    }
    return result.with(member.inSync());
  }

  private Optional<Member> targetIn(Roster roster) {
    return roster.on(target.disk()).filter(Member::isBeingBuilt);
  }
}
