package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayView;
import dev.craid.proto.SyncAction;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.parity.WriteHole;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;

/** Makes the copies equal in the chunks that this node's slot says may differ. */
final class ResyncPass implements SyncPass {
  private final Redundancy redundancy;
  private final Holes holes;
  private final WriteIntentBitmap bitmap;
  private final Layout layout;
  private final long chunkBytes;
  private final BitSet chunks;
  private final long totalBytes;
  private final long startBytes;
  private final boolean givesUp;
  private final BitSet unfinished = new BitSet();
  private int nextChunk;
  private long doneChunks;

  ResyncPass(Redundancy redundancy, Holes holes, ArrayView view) {
    this.redundancy = redundancy;
    this.holes = holes;
    bitmap = view.bitmap();
    layout = view.roster().layout().syncLayout();
    chunkBytes = bitmap.geometry().chunkBytes();
    chunks = bitmap.beginSync();
    startBytes = Math.min(endPosition(), bitmap.unsynced().startBytes() / 4096 * 4096);
    givesUp = givesUp(view);
    // Without a bitmap it is one resync of the whole array, however many owners it takes.
    doneChunks = view.roster().hasBitmap() || chunks.isEmpty() ? 0 : chunks.nextSetBit(0);
    totalBytes =
        Math.min((doneChunks + chunks.cardinality()) * chunkBytes, layout.arraySizeBytes());
  }

  @Override
  public SyncAction action() {
    return SyncAction.SYNC_ACTION_RESYNC;
  }

  @Override
  public long startPosition() {
    return startBytes;
  }

  @Override
  public long endPosition() {
    return layout.arraySizeBytes();
  }

  @Override
  public long skippableBytes(long position) {
    int next = chunks.nextSetBit(chunkOf(position));
    if (next < 0) {
      return endPosition() - position;
    }
    if (next * chunkBytes > position) {
      return next * chunkBytes - position;
    }
    var dirty = new Extent(position, chunks.nextClearBit(next) * chunkBytes);
    if (givesUp && dirty.lengthBytes() > (long) layout.raidDisks() * layout.chunkBytes()) {
      bitmap.unsynced().giveUp(dirty);
      return dirty.lengthBytes();
    }
    return givesUp ? 0 : holes.farBytesAt(position);
  }

  @Override
  public Extent workAt(long position) {
    long dirtyEnd = chunks.nextClearBit(chunkOf(position)) * chunkBytes;
    return new Extent(position, Math.min(dirtyEnd, position + layout.runBytes(position)));
  }

  @Override
  public long doneBytes(long position) {
    long partial = chunks.get(chunkOf(position)) ? position % chunkBytes : 0;
    return Math.min(totalBytes, doneChunks * chunkBytes + partial);
  }

  @Override
  public long totalBytes() {
    return totalBytes;
  }

  @Override
  public boolean isWanted(ArrayView view) {
    return view.bitmap().equals(bitmap) && givesUp(view) == givesUp;
  }

  @Override
  public void process(Extent piece, Damage damage) throws IOException {
    redundancy.equalize(piece, Redundancy.Remedy.FIRST_COPY, damage);
  }

  /** Its chunks stay dirty. */
  @Override
  public boolean goesPast(Extent window, List<Extent> lost) {
    unfinished.set(chunkOf(window.startBytes()), chunkOf(window.endBytes() - 1) + 1);
    return true;
  }

  @Override
  public void reached(long position) {
    giveBack(position >= endPosition() ? Integer.MAX_VALUE : chunkOf(position), true);
    int chunk = chunkOf(position);
    if (position < endPosition() && chunks.get(chunk) && !unfinished.get(chunk)) {
      bitmap.syncedPartOf(chunk, position);
    }
  }

  @Override
  public void checkpoint(long position) {
    // The slot's bits and the dirty mark follow what was reached, each in its own time.
  }

  @Override
  public void end(long position) throws IOException {
    reached(position);
    giveBack(Integer.MAX_VALUE, false);
  }

  private void giveBack(int endChunk, boolean synced) {
    for (int chunk = chunks.nextSetBit(nextChunk);
        chunk >= 0 && chunk < endChunk;
        chunk = chunks.nextSetBit(nextChunk)) {
      bitmap.endSync(chunk, synced && !unfinished.get(chunk));
      nextChunk = chunk + 1;
      doneChunks++;
    }
  }

  private static boolean givesUp(ArrayView view) {
    return WriteHole.leavesNothingToResync(view.roster())
        && !view.bitmap().unsynced().guessesAccepted();
  }

  private int chunkOf(long position) {
    return (int) (position / chunkBytes);
  }
}
