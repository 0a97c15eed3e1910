package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.proto.Range;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SyncAction;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Member;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** A check or a repair. Its state is in the array's note, so that any node can carry it on. */
final class ScrubPass implements SyncPass {
  private static final int MAX_RANGES = 1000;

  private final Redundancy redundancy;
  private final Holes holes;
  private final ArrayMetadata metadata;
  private final Layout layout;
  private final Scrub.Builder scrub;

  /** By piece, so that one which is tried again counts once. */
  private final Map<Extent, List<Extent>> found = new ConcurrentHashMap<>();

  ScrubPass(Redundancy redundancy, Holes holes, ArrayMetadata metadata, ArrayView view) {
    this.redundancy = redundancy;
    this.holes = holes;
    this.metadata = metadata;
    layout = view.roster().layout().syncLayout();
    scrub = view.note().getScrub().toBuilder();
  }

  @Override
  public SyncAction action() {
    return scrub.getAction();
  }

  @Override
  public long startPosition() {
    return Math.min(scrub.getPositionBytes(), endPosition());
  }

  @Override
  public long endPosition() {
    return layout.arraySizeBytes();
  }

  @Override
  public long skippableBytes(long position) {
    return holes.farBytesAt(position);
  }

  @Override
  public Extent workAt(long position) {
    return new Extent(position, position + layout.runBytes(position));
  }

  @Override
  public long doneBytes(long position) {
    return position;
  }

  @Override
  public long totalBytes() {
    return endPosition();
  }

  /** Copies that are waiting for a resync or a rebuild would count as mismatches. */
  @Override
  public boolean isWanted(ArrayView view) {
    return isCurrent(view.note())
        && view.isSettled()
        && view.copiesAreEqual()
        && !view.roster().isDegraded()
        && view.roster().beingBuilt().isEmpty();
  }

  @Override
  public void process(Extent piece, Damage damage) throws IOException {
    boolean repair = action() == SyncAction.SYNC_ACTION_REPAIR;
    found.put(
        piece,
        redundancy.equalize(
            piece, repair ? Redundancy.Remedy.MAJORITY : Redundancy.Remedy.NONE, damage));
  }

  @Override
  public boolean goesPast(Extent window, List<Extent> lost) {
    lost.stream()
        .limit(MAX_RANGES - scrub.getUnlistedCount())
        .forEach(
            range ->
                scrub
                    .addUnlistedBuilder()
                    .setOffsetBytes(range.startBytes())
                    .setLengthBytes(range.lengthBytes()));
    return true;
  }

  @Override
  public void reached(long position) {
    found.values().stream()
        .flatMap(List::stream)
        .filter(mismatch -> mismatch.startBytes() < position)
        .sorted(Comparator.comparingLong(Extent::startBytes))
        .forEach(this::count);
    found.clear();
    scrub.setPositionBytes(position);
  }

  @Override
  public void checkpoint(long position) throws IOException {
    if (action() == SyncAction.SYNC_ACTION_REPAIR) {
      metadata.flushMembers();
    }
    metadata.updateNote(note -> isCurrent(note) ? note.toBuilder().setScrub(scrub).build() : note);
  }

  @Override
  public void end(long position) throws IOException {
    if (metadata.roster().isDegraded()) {
      scrub.setState(ScrubState.SCRUB_STATE_ABORTED);
    } else if (position == endPosition()) {
      scrub.setState(ScrubState.SCRUB_STATE_FINISHED);
    }
    checkpoint(position);
  }

  private void count(Extent mismatch) {
    scrub.setMismatchSectors(
        scrub.getMismatchSectors() + mismatch.lengthBytes() / Member.SECTOR_BYTES);
    int ranges = scrub.getMismatchesCount();
    if (ranges > 0) {
      Range.Builder last = scrub.getMismatchesBuilder(ranges - 1);
      if (last.getOffsetBytes() + last.getLengthBytes() == mismatch.startBytes()) {
        last.setLengthBytes(last.getLengthBytes() + mismatch.lengthBytes());
        return;
      }
    }
    if (ranges < MAX_RANGES) {
      scrub
          .addMismatchesBuilder()
          .setOffsetBytes(mismatch.startBytes())
          .setLengthBytes(mismatch.lengthBytes());
    }
  }

  private boolean isCurrent(ArrayNote note) {
    return note.getScrub().getId() == scrub.getId()
        && note.getScrub().getState() == ScrubState.SCRUB_STATE_RUNNING;
  }
}
