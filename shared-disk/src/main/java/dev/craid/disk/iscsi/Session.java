package dev.craid.disk.iscsi;

import dev.craid.disk.FencedException;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.disk.UnreachableException;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One opener's standing with its target, over any number of logins.
 *
 * <p>A keeper thread beats, replaces lost connections, and retires the session once it is closed or
 * fenced. After a loss the order is: log in, which ends the old session; check the disk's identity;
 * drain writes in doubt; establish the registration; and only then resume.
 */
final class Session {
  private static final Logger log = LoggerFactory.getLogger(Session.class);

  /** Each survivor that evicts this opener's predecessor on LIO may end one of its logins. */
  private static final int MAX_LOSSES = 16;

  /** Ends the login that an opener only looked through, which is no trouble to report. */
  private static final class MovingException extends IOException {
    private static final long serialVersionUID = 1L;

    MovingException() {
      super("the login to register on has not come about");
    }
  }

  /** Control work, which starts again if its connection is lost. */
  interface Job<T> {
    T run(Link link) throws IOException;
  }

  private final IoLoop home;
  private final IscsiAddress address;
  private final IscsiOptions options;
  private final boolean writable;
  private final Logins logins;
  private final Lun lun;
  private final Drain drain;
  private final Requests requests;
  private final Semaphore wake = new Semaphore(0);
  private final CompletableFuture<IOException> ended = new CompletableFuture<>();
  private final CompletableFuture<Boolean> retired = new CompletableFuture<>();
  private volatile Link link;
  private volatile @Nullable Link ready;
  private volatile @Nullable Registration registration;
  private volatile @Nullable IOException outage;
  private volatile String lastTrouble = "";
  private volatile boolean confirming;
  private int resumptions; // Home loop only.

  Session(IoLoops loops, IoLoop home, IscsiAddress address, IscsiOptions options, boolean writable)
      throws IOException {
    this.home = home;
    this.address = address;
    this.options = options;
    this.writable = writable;
    requests = new Requests(address.text(), home, options.reconnectLimit(), this::onConflict);
    var dialer = new Dialer(loops, home, address, options);
    Dialer.Opened first = dialer.open(writable);
    link = first.link();
    lun = first.lun();
    logins = new Logins(dialer, first, address, options);
    drain = Drain.of(lun, dialer, address.text(), options.reconnectLimit());
    try {
      resume(true);
    } catch (IOException e) {
      link.abort(e);
      throw e;
    }
    Thread.ofVirtual().name("iscsi-keeper").start(this::keep);
  }

  Lun lun() {
    return lun;
  }

  Requests requests() {
    return requests;
  }

  @Nullable Registration registration() {
    return registration;
  }

  void register(long key, BooleanSupplier stillMember) throws IOException {
    Seat seat = logins.seat();
    if (seat != null && writable && registration == null) {
      call(
          on -> {
            drain.note(on, Registration.keysOf(new Reservations(on).list()));
            seat.clear(on);
            return true;
          });
    }
    Registration own = adopt(key, stillMember);
    try {
      call(
          on -> {
            if (seat != null && !on.nexus().equals(seat.nexus())) {
              var moving = new MovingException();
              on.abort(moving);
              throw moving;
            }
            own.establish(on);
            requests.honoursFua(Lun.honoursFua(on)); // tgt tells only registrants.
            return true;
          });
    } catch (IOException e) {
      end(e); // Half a registration must not be written under.
      throw e;
    }
  }

  void recogniseBy(Label label) throws IOException {
    call(
        on -> {
          logins.recogniseBy(on, label);
          return true;
        });
  }

  private synchronized Registration adopt(long key, BooleanSupplier stillMember)
      throws IOException {
    Registration own = registration;
    if (!writable || (own != null && own.key() != key)) {
      throw new IOException(address.text() + ": a key needs a writable opening of its own");
    }
    if (own == null) {
      own =
          new Registration(
              address.text(), lun, drain, logins.seat(), key, () -> confirm(stillMember));
      registration = own;
    }
    return own;
  }

  /** Runs the job on a working connection, and waits for one as long as requests do. */
  <T> T call(Job<T> job) throws IOException {
    for (int losses = 0; ; ) {
      IOException refusal = ended.isDone() ? ended.join() : outage;
      if (refusal != null) {
        throw refusal;
      }
      Link on = ready;
      if (on == null || !on.isOpen()) {
        Link.pause(Duration.ofMillis(10));
        continue;
      }
      try {
        return job.run(on);
      } catch (FencedException e) {
        end(e);
        throw e;
      } catch (InterruptedIOException e) {
        throw e;
      } catch (IOException e) {
        if (on.isOpen()) {
          throw new IOException(address.text() + ": " + e.getMessage(), e);
        }
        if (++losses > MAX_LOSSES) {
          throw new UnreachableException(address.text() + ": " + e.getMessage());
        }
      }
    }
  }

  /** Ends the session, and waits for its key to go if nothing stands in the way of that. */
  void close() {
    var idle = new CompletableFuture<Boolean>();
    end(new IOException(address.text() + ": the disk is closed"));
    if (onLoop(() -> idle.complete(!requests.isBusy() && !requests.hasWritesInDoubt()))
        && link.isOpen()
        && within(idle)) {
      within(retired);
    }
  }

  private boolean within(CompletableFuture<Boolean> answer) {
    return answer
        .copy()
        .completeOnTimeout(false, options.timeout().toNanos(), TimeUnit.NANOSECONDS)
        .join();
  }

  private void end(IOException cause) {
    onLoop(() -> requests.end(cause));
    if (ended.complete(cause) && cause instanceof FencedException) {
      log.warn("{}", cause.getMessage());
    }
    wake.release();
  }

  private boolean onConflict() {
    Registration own = registration;
    if (own == null || !own.wasEstablished() || !lun.reservations()) {
      return false;
    }
    FencedException fenced = own.preempted();
    requests.end(fenced);
    end(fenced);
    return true;
  }

  /** Asks on a thread of its own, so that closing never waits for ZooKeeper. */
  private boolean confirm(BooleanSupplier stillMember) throws IOException {
    var answer =
        CompletableFuture.supplyAsync(stillMember::getAsBoolean, Thread::startVirtualThread);
    confirming = true;
    try {
      CompletableFuture.anyOf(ended, answer).join();
    } catch (CompletionException e) {
      throw new IOException("cannot confirm cluster membership: " + e.getCause(), e);
    } finally {
      confirming = false;
    }
    if (ended.isDone()) {
      throw ended.join();
    }
    return answer.join();
  }

  private void keep() {
    while (!ended.isDone()) {
      try {
        if (home.eventLoop().isShuttingDown()) {
          end(new IOException(address.text() + ": the event loops have stopped"));
        } else if (!link.isOpen()) {
          recover();
        } else if (!wake.tryAcquire(Registration.BEAT.toMillis(), TimeUnit.MILLISECONDS)) {
          Registration own = registration;
          if (own != null) {
            own.beat(link);
          }
        }
      } catch (FencedException e) {
        end(e);
      } catch (IOException e) {
        if (!ended.isDone()) {
          lastTrouble = String.valueOf(e.getMessage());
          link.abort(e);
          onLoop(this::restateOutage);
          rest(outage == null ? 100 : 500);
        }
      } catch (InterruptedException | RuntimeException e) {
        end(new IOException(address.text() + ": " + e, e));
      }
    }
    retire(ended.join());
  }

  private void recover() throws IOException {
    logInAndDrain();
    Registration own = registration;
    // The first time, whoever registers does that, and so hears why it fails.
    boolean established = own != null && own.wasEstablished();
    resume(own != null && established && own.establish(link));
    if (own == null || established) {
      log.info("{}: connected again", address.text());
    }
  }

  private void logInAndDrain() throws IOException {
    link.abort(new IOException("replaced")); // Its writes are now known to be in doubt, or not.
    Optional<Link> next = logins.next(registration);
    if (next.isEmpty()) {
      requests.drained();
      throw new FencedException(
          address.text() + ": fenced, as another opener has taken over the initiator name");
    }
    link = next.get();
    if (requests.hasWritesInDoubt()) {
      lastTrouble = "the target has not finished the writes of the lost connection";
      if (!drain.ownCommands(link)) {
        throw new IOException(lastTrouble);
      }
      requests.drained();
    }
  }

  private void resume(boolean cacheKept) throws IOException {
    Link on = link;
    requests.honoursFua(writable && Lun.honoursFua(on));
    on.onLoop(
        () -> {
          resumptions++;
          outage = null;
          ready = on;
          requests.resume(on.connection(), cacheKept);
          var _ = on.connection().closed().thenAccept(this::onLoss);
        });
  }

  private void onLoss(IOException cause) {
    requests.suspend();
    wake.release();
    lastTrouble = String.valueOf(cause.getMessage());
    if (!ended.isDone() && !home.eventLoop().isShuttingDown()) {
      if (!(cause instanceof MovingException)) {
        log.warn("{}: {}; reconnecting", address.text(), lastTrouble);
      }
      giveUpLater(resumptions);
    }
  }

  private void giveUpLater(int resumptionsAtLoss) {
    Runnable check =
        () -> {
          if (resumptions != resumptionsAtLoss || retired.isDone()) {
            return;
          }
          if (confirming) {
            giveUpLater(resumptionsAtLoss); // Waiting for ZooKeeper is no fault of the disk.
            return;
          }
          giveUp();
        };
    var _ =
        home.eventLoop().schedule(check, options.reconnectLimit().toNanos(), TimeUnit.NANOSECONDS);
  }

  private void restateOutage() {
    if (outage != null) {
      giveUp();
    }
  }

  private void giveUp() {
    var cause =
        new UnreachableException(
            "%s: out of reach for %d ms: %s"
                .formatted(address.text(), options.reconnectLimit().toMillis(), lastTrouble));
    outage = cause;
    requests.giveUp(cause);
  }

  /** Lets the writes end, then removes the key: in that order, or the key stays. */
  private void retire(IOException cause) {
    boolean fenced = cause instanceof FencedException;
    var settled = new CompletableFuture<Boolean>();
    if (onLoop(() -> settled.complete(true))) {
      within(settled); // From here on, nothing new is sent.
    }
    if (fenced && requests.isBusy()) {
      link.abort(cause); // A target need not answer what PREEMPT AND ABORT has aborted.
    }
    while (requests.isBusy() && link.isOpen()) {
      rest(5);
    }
    if (!link.isOpen()) {
      link.abort(cause);
    }
    settleWrites(cause);
    Registration own = registration;
    try {
      if (own != null && !requests.hasWritesInDoubt()) {
        own.leave(link, fenced);
      }
    } catch (IOException e) {
      log.info(
          "{}: the reservation key stays until it is evicted: {}", address.text(), e.getMessage());
    }
    onLoop(() -> requests.giveUp(cause));
    link.logOut();
    retired.complete(true);
  }

  /** Requests wait for the reconnect limit. The attempts go on, since their senders may too. */
  private void settleWrites(IOException cause) {
    long deadlineNanos = System.nanoTime() + options.reconnectLimit().toNanos();
    while (requests.hasWritesInDoubt() && !home.eventLoop().isShuttingDown()) {
      boolean overdue = System.nanoTime() - deadlineNanos > 0;
      if (overdue && !onLoop(() -> requests.giveUp(cause))) {
        return;
      }
      try {
        logInAndDrain();
      } catch (IOException _) {
        rest(overdue ? 1000 : 100);
      }
    }
  }

  private void rest(long millis) {
    try {
      var _ = wake.tryAcquire(millis, TimeUnit.MILLISECONDS);
    } catch (InterruptedException e) {
      end(new IOException(address.text() + ": interrupted", e));
    }
  }

  private boolean onLoop(Runnable task) {
    try {
      home.execute(task);
      return true;
    } catch (RejectedExecutionException _) {
      return false;
    }
  }
}
