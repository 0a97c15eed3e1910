package dev.craid.cluster.protocol;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.lock.DeadlockException;
import dev.craid.lock.LockException;
import dev.craid.lock.LockTimeoutException;
import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.ValueBlock;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.ReentrantLock;

/**
 * A thread in the real {@link MessageBus}, stopped before its next action.
 *
 * <p>A running thread cannot be copied, so its state is the list of answers that it has had. To
 * learn what it does next, a new bus is given those answers, and is stopped when it asks for more.
 * Each state is one object, so that happens once for each.
 */
final class BusThread {
  static final List<String> RESOURCES = List.of("token", "message", "ack");
  private static final AtomicInteger IDS = new AtomicInteger();

  /** What a thread is for. */
  enum Role {
    RECEIVE,
    SEND,
    /** Two broadcasts under one token, as in a metadata update. */
    SEND_TWICE,
    JOIN
  }

  enum Mutex {
    SENDING,
    RECEIVING
  }

  /** Whatever a thread does that another thread or a check can see. */
  sealed interface BusAction {}

  /** Answered with a {@link Refused}, or else with the value block that the grant returned. */
  record Convert(String resource, LockMode mode, boolean timed, ValueBlock toStore)
      implements BusAction {
    @Override
    public String toString() {
      return resource + " " + mode;
    }
  }

  /** Answered with the node's last sequence number. */
  record Enter(Mutex mutex) implements BusAction {}

  record Exit(Mutex mutex, int lastSequence) implements BusAction {}

  record Listen(String resource) implements BusAction {}

  /** Answered with the number of the broadcast, counted over all nodes. */
  record Begin() implements BusAction {}

  record Completed(int number) implements BusAction {}

  record Handle(int number) implements BusAction {}

  record End() implements BusAction {}

  enum Refused {
    DEADLOCK,
    TIMEOUT
  }

  final int id = IDS.incrementAndGet();
  final Role role;
  final BusAction next;
  private final List<Object> answers;
  private final Map<Object, BusThread> successors = new HashMap<>();

  BusThread(Role role) {
    this(role, List.of());
  }

  private BusThread(Role role, List<Object> answers) {
    this.role = role;
    this.answers = answers;
    next = new Replay(answers.iterator()).run(role);
  }

  BusThread after(Object answer) {
    return successors.computeIfAbsent(
        answer,
        _ -> {
          var longer = new ArrayList<>(answers);
          longer.add(answer);
          return new BusThread(role, longer);
        });
  }

  /** An error, so that the bus catches none. */
  private static final class Halt extends Error {
    private static final long serialVersionUID = 1;
  }

  private static final class Replay {
    private final Iterator<Object> answers;
    private final MessageBus bus;
    private BusAction unanswered;

    Replay(Iterator<Object> answers) {
      this.answers = answers;
      bus =
          new MessageBus(
              ReplayedLock::new,
              new ReplayedMutex(Mutex.SENDING),
              new ReplayedMutex(Mutex.RECEIVING),
              new Incarnation(Clock.SYSTEM));
    }

    BusAction run(Role role) {
      try {
        if (role == Role.RECEIVE) {
          bus.receiveOnce(envelope -> ask(new Handle(numberOf(envelope))));
        } else if (bus.lockToken(Duration.ofDays(1))) {
          if (role == Role.JOIN) {
            bus.subscribe();
          }
          broadcast();
          if (role == Role.SEND_TWICE) {
            broadcast();
          }
          bus.unlockToken();
        }
        return new End();
      } catch (Halt _) {
        return unanswered;
      } catch (IOException | InterruptedException e) {
        throw new AssertionError("the bus failed: " + e.getMessage(), e);
      }
    }

    private void broadcast() throws LockException, InterruptedException {
      int number = (Integer) ask(new Begin());
      bus.broadcast(0, 0, new Message.MetadataUpdated(number));
      ask(new Completed(number));
    }

    private static int numberOf(Envelope envelope) {
      return (int) ((Message.MetadataUpdated) envelope.message()).events();
    }

    private Object ask(BusAction action) {
      if (answers.hasNext()) {
        return answers.next();
      }
      // What finally blocks ask on the way out does not count.
      unanswered = unanswered == null ? action : unanswered;
      throw new Halt();
    }

    private final class ReplayedLock implements MessageBus.ClusterLock {
      private final String resource;
      private ValueBlock value = ValueBlock.ZERO;
      private ValueBlock toStore;

      ReplayedLock(String resource) {
        this.resource = resource;
      }

      @Override
      public void convert(LockMode mode) throws LockException {
        request(mode, false);
      }

      @Override
      public void convert(LockMode mode, Duration limit) throws LockException {
        request(mode, true);
      }

      private void request(LockMode mode, boolean timed) throws LockException {
        switch (ask(new Convert(resource, mode, timed, toStore))) {
          case Refused.DEADLOCK -> throw new DeadlockException(resource + " would deadlock");
          case Refused.TIMEOUT -> throw new LockTimeoutException(resource + " timed out");
          case ValueBlock returned -> value = returned;
          default -> toStore = null;
        }
      }

      @Override
      public byte[] value() {
        return value.bytes();
      }

      @Override
      public void setValue(byte[] bytes) {
        toStore = ValueBlock.of(bytes);
      }

      @Override
      public void onBlocking(Runnable action) {
        ask(new Listen(resource));
      }
    }

    private final class ReplayedMutex extends ReentrantLock {
      private static final long serialVersionUID = 1;
      private final Mutex mutex;

      ReplayedMutex(Mutex mutex) {
        this.mutex = mutex;
      }

      @Override
      public void lock() {
        if (!isHeldByCurrentThread() && ask(new Enter(mutex)) instanceof Integer lastSequence) {
          bus.lastSequence = lastSequence;
        }
        super.lock();
      }

      @Override
      public boolean tryLock(long timeout, TimeUnit unit) {
        lock();
        return true;
      }

      @Override
      public void unlock() {
        if (getHoldCount() == 1) {
          ask(new Exit(mutex, bus.lastSequence));
        }
        super.unlock();
      }
    }
  }
}
