package dev.craid.simulator.disks;

import dev.craid.disk.Completion;
import dev.craid.disk.FencedException;
import dev.craid.disk.IoLoop;
import dev.craid.disk.WriteInDoubtException;
import dev.craid.md.Superblock;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;

/** One request on its way to a disk. */
public final class DiskRequest {
  /** Zeroing counts as a write. */
  public enum Verb {
    READ,
    WRITE,
    FLUSH
  }

  public final Verb verb;
  public final long offsetBytes;
  public final long lengthBytes;

  final Opening opening;
  final IoLoop loop;

  /** A write's sectors. */
  byte[][] pieces;

  boolean fua;

  /** Fills a read's buffer, and says whether it could. */
  BooleanSupplier reader;

  /** Present once its sender has been told that it is in doubt. */
  CompletableFuture<Boolean> settled;

  boolean wasSlowed;

  private final Completion done;

  DiskRequest(
      Opening opening,
      IoLoop loop,
      Verb verb,
      long offsetBytes,
      long lengthBytes,
      Completion done) {
    this.opening = opening;
    this.loop = loop;
    this.verb = verb;
    this.offsetBytes = offsetBytes;
    this.lengthBytes = lengthBytes;
    this.done = done;
  }

  public DiskUser user() {
    return opening.user();
  }

  public Medium medium() {
    return opening.medium();
  }

  public boolean isSuperblockWrite() {
    return verb == Verb.WRITE && offsetBytes == Superblock.OFFSET_BYTES;
  }

  void answerInDoubt() {
    var doubt = new CompletableFuture<Boolean>();
    answer(new WriteInDoubtException(medium() + ": a write got no answer", doubt));
    settled = doubt;
  }

  void answer(IOException failure) {
    if (settled != null) {
      if (!opening.closed) {
        settled.complete(true);
      }
    } else if (user().isDead()) {
      var _ =
          user()
              .buried()
              .thenRunAsync(
                  () -> done.complete(new FencedException("its process is dead")),
                  loop::executeUnlessStopped);
    } else {
      loop.executeUnlessStopped(() -> done.complete(failure));
    }
  }
}
