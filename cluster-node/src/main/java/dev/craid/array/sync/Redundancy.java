package dev.craid.array.sync;

import dev.craid.raid.member.MemberDisk;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;

/**
 * Compares and mends one suspended piece, by the redundancy that the array's level has. A bad block
 * is rewritten if it has a source, and otherwise left alone and noted in the damage.
 */
interface Redundancy {
  /** What to do about redundancy that does not fit. */
  enum Remedy {
    NONE,
    /** What clients have been reading wins: the first in-sync copy, or the data over its parity. */
    FIRST_COPY,
    /** The block that the others outvote is mended. A tie is broken as for FIRST_COPY. */
    MAJORITY
  }

  /** Returns the ranges in which the in-sync members did not fit together. */
  List<Extent> equalize(Extent piece, Remedy remedy, Damage damage) throws IOException;

  /** Writes the piece to a member that is being built. */
  void copyTo(MemberDisk target, Extent piece, Damage damage) throws IOException;
}
