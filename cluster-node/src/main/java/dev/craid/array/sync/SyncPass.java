package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayView;
import dev.craid.proto.SyncAction;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;

/** One walk over an array or a member. Positions are bytes of whichever it walks. */
interface SyncPass {
  SyncAction action();

  long startPosition();

  long endPosition();

  /** How much from here needs no work. */
  long skippableBytes(long position);

  /** The work at a position that cannot be skipped. It lies within one run of the layout. */
  Extent workAt(long position);

  long doneBytes(long position);

  long totalBytes();

  /** Whether to go on, as far as this pass is concerned. */
  boolean isWanted(ArrayView view);

  /** Runs inside the window, for several pieces at once. */
  void process(Extent piece, Damage damage) throws IOException;

  /** Whether to go on past a window whose lost ranges, in array bytes, could not be listed. */
  boolean goesPast(Extent window, List<Extent> lost);

  /** All before the position is done. */
  void reached(long position) throws IOException;

  /** Makes the progress known to whoever carries on. */
  void checkpoint(long position) throws IOException;

  /** Called once, also after a failure. The pass is complete if the position is its end. */
  void end(long position) throws IOException;
}
