package dev.craid.raid.path;

import dev.craid.support.task.Chain;
import dev.craid.support.volume.Extent;
import java.util.ArrayList;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * A suspended range is empty of writes: a write enters in one step with {@link PathState#mayWrite},
 * and a drain waits for all that entered before it. Nobody waits for the token while inside, since
 * its holder may be waiting for a drain. The caller keeps all calls on one thread or under one
 * lock.
 */
public final class WritesInFlight {
  /** A write that is on the disks. */
  public static final class Issued extends Chain.Link<Issued> {
    private final long offsetBytes;
    private final long lengthBytes;
    private @Nullable CompletableFuture<Boolean> left;

    private Issued(long offsetBytes, long lengthBytes) {
      this.offsetBytes = offsetBytes;
      this.lengthBytes = lengthBytes;
    }
  }

  private final Chain<Issued> issued = new Chain<>();

  public Issued enter(long offsetBytes, long lengthBytes) {
    var write = new Issued(offsetBytes, lengthBytes);
    issued.add(write);
    return write;
  }

  public void leave(Issued write) {
    issued.remove(write);
    if (write.left != null) {
      write.left.complete(true);
    }
  }

  /** Completes when the writes that are in the range now have left. */
  public CompletableFuture<?> drain(Extent range) {
    var awaited = new ArrayList<CompletableFuture<?>>();
    for (Issued write = issued.first(); write != null; write = write.next()) {
      if (range.overlaps(write.offsetBytes, write.lengthBytes)) {
        if (write.left == null) {
          write.left = new CompletableFuture<>();
        }
        awaited.add(write.left);
      }
    }
    return CompletableFuture.allOf(awaited.toArray(CompletableFuture<?>[]::new));
  }
}
