package dev.craid.disk.iscsi;

import dev.craid.disk.WriteInDoubtException;
import dev.craid.disk.iscsi.Requests.Outcome;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A range that is done in pieces, a few at a time. It ends when no piece is left running. */
final class Transfer implements Outcome {
  private static final int MAX_PIECES_RUNNING = 8;

  /** Starts one piece, at an offset from the start of the range. */
  interface Piece {
    void start(long offsetBytes, int lengthBytes, Outcome outcome);
  }

  private final long lengthBytes;
  private final int pieceBytes;
  private final Piece piece;
  private final Outcome whole;
  private long startedBytes;
  private int running;
  private boolean starting;
  private @Nullable IOException worstFailure;

  private Transfer(long lengthBytes, int pieceBytes, Piece piece, Outcome whole) {
    this.lengthBytes = lengthBytes;
    this.pieceBytes = pieceBytes;
    this.piece = piece;
    this.whole = whole;
  }

  static void start(long lengthBytes, int pieceBytes, Piece piece, Outcome whole) {
    new Transfer(lengthBytes, pieceBytes, piece, whole).advance();
  }

  @Override
  public void ended(@Nullable IOException failure) {
    running--;
    // A later doubt replaces an earlier one, which is settled by then or together with it.
    if (worstFailure == null || failure instanceof WriteInDoubtException) {
      worstFailure = failure;
    }
    if (!starting) {
      advance();
    }
  }

  private void advance() {
    starting = true;
    while (worstFailure == null && startedBytes < lengthBytes && running < MAX_PIECES_RUNNING) {
      int count = (int) Math.min(pieceBytes, lengthBytes - startedBytes);
      running++;
      startedBytes += count;
      piece.start(startedBytes - count, count, this);
    }
    starting = false;
    if (running == 0) {
      whole.ended(worstFailure);
    }
  }
}
