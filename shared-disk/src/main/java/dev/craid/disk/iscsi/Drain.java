package dev.craid.disk.iscsi;

import dev.craid.disk.iscsi.Connection.Answer;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Waits until the commands that a target has already accepted have ended.
 *
 * <p>tgt cancels no running command, not even when its session is replaced. It answers a LOGICAL
 * UNIT RESET once all that were running have ended, and aborts none of them. An ORDERED command
 * will not do there, because later commands overtake it without end. Elsewhere it is the reverse: a
 * reset would abort the survivors' commands, and an ORDERED command is harmless.
 */
final class Drain {
  private static final int LOGICAL_UNIT_RESET = 5;

  private final long lunField;
  private final boolean tgtLike;
  private final Duration limit;

  Drain(IscsiAddress address, Lun lun, Duration limit) {
    this.lunField = address.lunField();
    this.tgtLike = lun.tgtLike();
    this.limit = limit;
  }

  /** After a login has replaced this opener's last session. False if it takes too long. */
  boolean ownCommands(Link link) throws IOException {
    return tgtLike ? reset(link) : barrier(link);
  }

  /** After a key was removed, perhaps by someone whose PREEMPT AND ABORT is still running. */
  boolean allCommands(Link link) throws IOException {
    return (!tgtLike && Lun.sharesTaskSet(link)) ? barrier(link) : reset(link);
  }

  private static boolean barrier(Link link) throws IOException {
    return link.run(Command.barrier()).isGood();
  }

  private boolean reset(Link link) throws IOException {
    long deadlineNanos = System.nanoTime() + limit.toNanos();
    var answer = new CompletableFuture<Answer>();
    // When resets overlap, tgt answers only the last. Any answer to one of ours is proof.
    for (int waitMillis = 200; System.nanoTime() - deadlineNanos < 0; ) {
      link.ask(
          new Header(Header.IMMEDIATE | Header.TASK_MANAGEMENT, Header.FINAL | LOGICAL_UNIT_RESET)
              .putLong(Header.LUN_AT, lunField)
              .putInt(Header.TRANSFER_TAG_AT, Header.NO_TAG),
          new byte[0],
          answer);
      int jitterMillis = ThreadLocalRandom.current().nextInt(waitMillis);
      if (link.completes(answer, Duration.ofMillis(waitMillis + jitterMillis))) {
        Header header = answer.join().header();
        return header.opcode() == Header.TASK_MANAGEMENT_RESPONSE
            && header.byteAt(Header.RESPONSE_AT) == 0;
      }
      waitMillis = Math.min(2 * waitMillis, 1000);
    }
    return false;
  }
}
