package dev.craid.cluster;

import dev.craid.lock.DeadlockException;
import dev.craid.lock.DlmLock;
import dev.craid.lock.LockException;
import dev.craid.lock.LockTimeoutException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.state.LockMode;
import dev.craid.task.Signal;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Broadcasts through the locks {@code token}, {@code message} and {@code ack}.
 *
 * <p>An idle node holds {@code ack} in CR. A sender publishes its message by holding {@code
 * message} in CW, and asks for {@code ack} in EX, which it gets when all have handled it.
 */
final class MessageBus {
  private static final Duration IDLE = Duration.ofDays(1);

  /** Handles one new message. */
  interface Handler {
    void handle(Envelope envelope) throws IOException;
  }

  private final Incarnation incarnation;
  private final DlmLock token;
  private final DlmLock message;
  private final DlmLock ack;
  private final Signal ackWanted = new Signal();

  /** This node's threads queue here for the token. */
  private final ReentrantLock sending = new ReentrantLock(true);

  /**
   * Held for a whole receive, and with the token but not while waiting for it. A dead sender's
   * message is thus never handled in the middle of an update of this node's.
   */
  private final ReentrantLock receiving = new ReentrantLock(true);

  private int lastSequence;

  MessageBus(Lockspace lockspace, Incarnation incarnation) {
    this.incarnation = incarnation;
    token = lockspace.lock("token");
    message = lockspace.lock("message");
    ack = lockspace.lock("ack");
    incarnation.onEnd(_ -> ackWanted.raise());
  }

  /** Returns false if the limit passed. */
  boolean lockToken(Duration limit) throws LockException, InterruptedException {
    long startNanos = System.nanoTime();
    if (!sending.tryLock(limit.toNanos(), TimeUnit.NANOSECONDS)) {
      return false;
    }
    if (sending.getHoldCount() > 1) {
      return true;
    }
    boolean held = false;
    try {
      token.convert(LockMode.EX, limit.minusNanos(System.nanoTime() - startNanos));
      receiving.lock();
      held = true;
    } catch (LockTimeoutException _) {
      // The request is cancelled.
    } finally {
      if (!held) {
        sending.unlock();
      }
    }
    return held;
  }

  void unlockToken() {
    try {
      if (sending.getHoldCount() == 1) {
        receiving.unlock();
        // After a broken update the token stays taken until this node is fenced.
        if (!incarnation.isOver()) {
          token.convert(LockMode.NL);
        }
      }
    } catch (LockException | InterruptedException e) {
      incarnation.end(e);
    } finally {
      sending.unlock();
    }
  }

  boolean holdsToken() {
    return sending.isHeldByCurrentThread();
  }

  void broadcast(int slot, int lockspaceSlot, Message content)
      throws LockException, InterruptedException {
    if (!holdsToken()) {
      throw new IllegalStateException("a broadcast needs the token");
    }
    message.convert(LockMode.EX);
    lastSequence = Envelope.sequenceOf(message.value().bytes()) + 1;
    message.setValue(new Envelope(slot, lockspaceSlot, lastSequence, content).encode());
    message.convert(LockMode.CW);
    collectAcknowledgements();
    ack.convert(LockMode.CR);
    message.convert(LockMode.NL);
  }

  /** Needs the token, so that no broadcast is under way. */
  void startReceiving(Handler handler) throws LockException, InterruptedException {
    ack.onBlocking(_ -> ackWanted.raise());
    ack.convert(LockMode.CR);
    Thread.ofVirtual().name("receiver").start(() -> receiveAll(handler));
  }

  private void collectAcknowledgements() throws LockException, InterruptedException {
    try {
      ack.convert(LockMode.EX);
    } catch (DeadlockException _) {
      // A dead sender's request is still queued. From NL this node is not in its way.
      ack.convert(LockMode.NL);
      ack.convert(LockMode.EX);
    }
  }

  private void receiveAll(Handler handler) {
    try {
      while (!incarnation.isOver()) {
        if (ackWanted.await(IDLE)) {
          receiving.lock();
          try {
            receive(handler);
          } finally {
            receiving.unlock();
          }
        }
      }
    } catch (IOException | InterruptedException | RuntimeException e) {
      // Unacknowledged: the sender goes on when this node has let go of the disks.
      incarnation.end(e);
    }
  }

  private void receive(Handler handler) throws IOException, InterruptedException {
    incarnation.requireAlive();
    message.convert(LockMode.CR);
    byte[] block = message.value().bytes();
    if (Envelope.sequenceOf(block) != lastSequence) {
      lastSequence = Envelope.sequenceOf(block);
      handler.handle(Envelope.decode(block));
    }
    incarnation.requireAlive();
    ack.convert(LockMode.NL);
    try {
      // Blocked by the sender's CW until all have acknowledged.
      message.convert(LockMode.PR);
    } catch (DeadlockException _) {
      // The next sender is queued already, so this message's sender is dead.
    }
    ack.convert(LockMode.CR);
    message.convert(LockMode.NL);
  }
}
