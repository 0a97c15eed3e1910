package dev.craid.cluster.protocol;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.lock.DeadlockException;
import dev.craid.lock.DlmLock;
import dev.craid.lock.LockException;
import dev.craid.lock.LockTimeoutException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.state.LockMode;
import dev.craid.support.task.Signal;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Function;

/**
 * Broadcasts through the locks {@code token}, {@code message} and {@code ack}.
 *
 * <p>An idle node holds {@code ack} in CR. A sender publishes its message by holding {@code
 * message} in CW, and asks for {@code ack} in EX, which it gets when all have handled it.
 */
public final class MessageBus {
  private static final Duration IDLE = Duration.ofDays(1);

  /** Handles one new message. */
  public interface Handler {
    void handle(Envelope envelope) throws IOException;
  }

  /** What the bus uses of a {@link DlmLock}. A model checker runs the bus on its own kind. */
  interface ClusterLock {
    void convert(LockMode mode) throws LockException, InterruptedException;

    void convert(LockMode mode, Duration limit) throws LockException, InterruptedException;

    byte[] value();

    void setValue(byte[] bytes);

    void onBlocking(Runnable action);
  }

  private final Incarnation incarnation;
  private final ClusterLock token;
  private final ClusterLock message;
  private final ClusterLock ack;
  private final Signal ackWanted;

  /** This node's threads queue here for the token. */
  private final ReentrantLock sending;

  /**
   * Held for a whole receive, and with the token but not while waiting for it. A dead sender's
   * message is thus never handled in the middle of an update of this node's.
   */
  private final ReentrantLock receiving;

  /** Guarded by {@code receiving}. The model checker saves and restores it. */
  int lastSequence;

  public MessageBus(Lockspace lockspace, Incarnation incarnation) {
    this(
        name -> new InLockspace(lockspace.lock(name)),
        new ReentrantLock(true),
        new ReentrantLock(true),
        incarnation);
  }

  MessageBus(
      Function<String, ClusterLock> locks,
      ReentrantLock sending,
      ReentrantLock receiving,
      Incarnation incarnation) {
    this.incarnation = incarnation;
    ackWanted = new Signal(incarnation.clock());
    this.sending = sending;
    this.receiving = receiving;
    token = locks.apply("token");
    message = locks.apply("message");
    ack = locks.apply("ack");
    incarnation.onEnd(_ -> ackWanted.raise());
  }

  /** Returns false if the limit passed. */
  public boolean lockToken(Duration limit) throws LockException, InterruptedException {
    Clock clock = incarnation.clock();
    long startNanos = clock.nanos();
    if (!sending.tryLock(clock.realTime(limit).toNanos(), TimeUnit.NANOSECONDS)) {
      return false;
    }
    if (sending.getHoldCount() > 1) {
      return true;
    }
    boolean held = false;
    try {
      token.convert(LockMode.EX, clock.realTime(limit.minus(clock.since(startNanos))));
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

  public void unlockToken() {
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

  public boolean holdsToken() {
    return sending.isHeldByCurrentThread();
  }

  /** Whether some thread holds the token, or is in a receive. */
  public boolean isBusy() {
    return receiving.isLocked();
  }

  public void broadcast(int slot, int lockspaceSlot, Message content)
      throws LockException, InterruptedException {
    if (!holdsToken()) {
      throw new IllegalStateException("a broadcast needs the token");
    }
    message.convert(LockMode.EX);
    lastSequence = Envelope.sequenceOf(message.value()) + 1;
    message.setValue(new Envelope(slot, lockspaceSlot, lastSequence, content).encode());
    message.convert(LockMode.CW);
    collectAcknowledgements();
    ack.convert(LockMode.CR);
    message.convert(LockMode.NL);
  }

  /** Needs the token, so that no broadcast is under way. */
  public void startReceiving(Handler handler) throws LockException, InterruptedException {
    subscribe();
    Thread.ofVirtual().name("receiver").start(() -> receiveAll(handler));
  }

  /** From here on, no broadcast ends until this node has received it. */
  void subscribe() throws LockException, InterruptedException {
    ack.onBlocking(ackWanted::raise);
    ack.convert(LockMode.CR);
  }

  /** What one wake-up leads to. There may be no new message. */
  void receiveOnce(Handler handler) throws IOException, InterruptedException {
    receiving.lock();
    try {
      receive(handler);
    } finally {
      receiving.unlock();
    }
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
          receiveOnce(handler);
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
    byte[] block = message.value();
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

  private record InLockspace(DlmLock lock) implements ClusterLock {
    @Override
    public void convert(LockMode mode) throws LockException, InterruptedException {
      lock.convert(mode);
    }

    @Override
    public void convert(LockMode mode, Duration limit) throws LockException, InterruptedException {
      lock.convert(mode, limit);
    }

    @Override
    public byte[] value() {
      return lock.value().bytes();
    }

    @Override
    public void setValue(byte[] bytes) {
      lock.setValue(bytes);
    }

    @Override
    public void onBlocking(Runnable action) {
      lock.onBlocking(_ -> action.run());
    }
  }
}
