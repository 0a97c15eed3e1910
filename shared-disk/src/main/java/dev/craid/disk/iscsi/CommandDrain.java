package dev.craid.disk.iscsi;

import dev.craid.disk.iscsi.Connection.Answer;
import java.io.IOException;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Drains a target with a request that it answers only after all older commands.
 *
 * <p>tgt cancels no running command, not even when its session is replaced. It answers a LOGICAL
 * UNIT RESET once all that were running have ended, and aborts none of them. An ORDERED command
 * will not do there, because later commands overtake it without end. Elsewhere it is the reverse: a
 * reset would abort the survivors' commands, and an ORDERED command is harmless.
 */
final class CommandDrain implements Drain {
  private static final int LOGICAL_UNIT_RESET = 5;

  private final boolean tgtLike;
  private final Duration limit;

  CommandDrain(boolean tgtLike, Duration limit) {
    this.tgtLike = tgtLike;
    this.limit = limit;
  }

  @Override
  public void note(Link link, Set<Long> keys) {
    // It waits for everyone's commands, and so need not know whose they are.
  }

  @Override
  public boolean ownCommands(Link link) throws IOException {
    return tgtLike ? reset(link) : barrier(link);
  }

  @Override
  public boolean commandsOf(Link link, long key) throws IOException {
    return (!tgtLike && Lun.sharesTaskSet(link)) ? barrier(link) : reset(link);
  }

  static void askForReset(Link link, CompletableFuture<Answer> answer) throws IOException {
    link.ask(
        new Header(Header.IMMEDIATE | Header.TASK_MANAGEMENT, Header.FINAL | LOGICAL_UNIT_RESET)
            .putLong(Header.LUN_AT, link.connection().lunField())
            .putInt(Header.TRANSFER_TAG_AT, Header.NO_TAG),
        new byte[0],
        answer);
  }

  static boolean isComplete(Answer reset) {
    return reset.header().opcode() == Header.TASK_MANAGEMENT_RESPONSE
        && reset.header().byteAt(Header.RESPONSE_AT) == 0;
  }

  private static boolean barrier(Link link) throws IOException {
    return link.run(Command.barrier()).isGood();
  }

  private boolean reset(Link link) throws IOException {
    long deadlineNanos = System.nanoTime() + limit.toNanos();
    var answer = new CompletableFuture<Answer>();
    // When resets overlap, tgt answers only the last. Any answer to one of ours is proof.
    for (int waitMillis = 200; System.nanoTime() - deadlineNanos < 0; ) {
      askForReset(link, answer);
      int jitterMillis = ThreadLocalRandom.current().nextInt(waitMillis);
      if (link.completes(answer, Duration.ofMillis(waitMillis + jitterMillis))) {
        return isComplete(answer.join());
      }
      waitMillis = Math.min(2 * waitMillis, 1000);
    }
    return false;
  }
}
