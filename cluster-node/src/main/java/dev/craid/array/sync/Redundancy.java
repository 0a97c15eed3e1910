package dev.craid.array.sync;

import dev.craid.raid.member.MemberDisk;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;

/** Compares and mends one suspended piece, by the redundancy that the array's level has. */
interface Redundancy {
  /**
   * What to do about redundancy that does not fit. An unreadable block is rewritten in any case.
   */
  enum Remedy {
    NONE,
    /** What clients have been reading wins: the first in-sync copy, or the data over its parity. */
    FIRST_COPY,
    /** The block that the others outvote is mended. A tie is broken as for FIRST_COPY. */
    MAJORITY
  }

  /** A piece can neither be read nor computed. */
  final class Unreadable extends IOException {
    private static final long serialVersionUID = 1;

    Unreadable(Extent piece) {
      super(
          "no copy of bytes %d to %d can be read; write to them to mend that"
              .formatted(piece.startBytes(), piece.endBytes()));
    }
  }

  /** Returns the ranges in which the in-sync members did not fit together. */
  List<Extent> equalize(Extent piece, Remedy remedy) throws IOException;

  /** Writes the piece to one member from the others. */
  void copyTo(MemberDisk target, Extent piece, boolean verify) throws IOException;
}
