package dev.craid.array;

import dev.craid.array.admin.ArrayAdmin;
import dev.craid.array.admin.Healer;
import dev.craid.array.clients.ClientExport;
import dev.craid.array.engine.ActiveArray;
import dev.craid.array.forward.Forwarding;
import dev.craid.array.join.Joiner;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.Duty;
import dev.craid.array.session.NodeContext;
import dev.craid.array.session.PastIncarnations;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.ChangeEvents;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.lock.LockClient;
import dev.craid.lock.LockException;
import dev.craid.lock.NameInUseException;
import dev.craid.md.Superblock;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.raid.member.ArrayNames;
import dev.craid.raid.member.Roster;
import dev.craid.raid.path.DataPath;
import dev.craid.support.error.Refusal;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Bounded;
import dev.craid.support.task.Signal;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Export;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One array on this node, from assembly to stop, through as many incarnations as that takes. */
public final class ArrayRunner {
  private static final Logger LOG = LoggerFactory.getLogger(ArrayRunner.class);
  private static final Duration LEAVE_LIMIT = Duration.ofSeconds(8);
  private static final Duration REJOIN_PAUSE = Duration.ofMillis(200);

  private final NodeContext node;
  private final Superblock identity;
  private final EventLog.Source events;
  private final ClientExport clients;
  private final Thread thread;

  private final Signal stopCalled;
  private final PastIncarnations past;
  private final RetrySchedule retries;
  private volatile Phase phase = new Phase.Outside("starting");
  private volatile @Nullable Incarnation incarnation;
  private final CompletableFuture<Boolean> ready = new CompletableFuture<>();
  private volatile boolean stopping;
  private DeviceScanner.Scan scan;
  private boolean scanIsFresh = true;
  private boolean force;

  private String lastRefusal = "";

  ArrayRunner(NodeContext node, Superblock identity, DeviceScanner.Scan scan, boolean force) {
    this.force = force;
    this.node = node;
    stopCalled = new Signal(node.clock());
    this.identity = identity;
    this.scan = scan;
    retries = new RetrySchedule(node, identity.arrayUuid(), stopCalled);
    events = node.events().source(name());
    past = new PastIncarnations(node, identity.arrayUuid(), events);
    clients = new ClientExport(name(), node.loops(), node.clock(), events);
    thread = Thread.ofVirtual().name("array").unstarted(this::run);
  }

  public String name() {
    return identity.shortName();
  }

  boolean isNamed(String text) {
    return ArrayNames.matches(text, identity);
  }

  ArrayState state() {
    return phase.state();
  }

  Optional<Export> export() {
    return clients.export();
  }

  /** Refuses unless the array's engine runs here now. */
  public ArrayAdmin admin() throws Refusal {
    Phase.Active active = requireActive(phase);
    return new ArrayAdmin(node, active.session(), active.array());
  }

  /** Present while the engine runs here. */
  public Optional<ActiveArray> active() {
    return phase instanceof Phase.Active active ? Optional.of(active.array()) : Optional.empty();
  }

  /** Present while another node owns the array. */
  public Optional<Forwarding> forwarding() {
    return phase instanceof Phase.Standby standby
        ? Optional.of(standby.forwarding())
        : Optional.empty();
  }

  Optional<ArraySession> session() {
    return phase instanceof Phase.InCluster in ? Optional.of(in.session()) : Optional.empty();
  }

  List<Peer> peers() {
    return session().map(in -> in.cluster().peers()).orElse(List.of());
  }

  public Array report() {
    return forwarding()
        .flatMap(Forwarding::ownersReport)
        .orElseGet(() -> ArrayReport.of(node, identity, phase));
  }

  /** Whether no fencing or sync runs or is pending anywhere. Refuses if that cannot come about. */
  public boolean isIdle() throws IOException {
    Phase now = phase;
    if (now instanceof Phase.Standby standby) {
      return standby.forwarding().isIdle();
    }
    if (now.state() == ArrayState.ARRAY_STATE_JOINING) {
      return false;
    }
    Phase.Active active = requireActive(now);
    ArrayView view = active.array().view();
    if (view.note().getFrozen() && view.hasSyncWork()) {
      throw Refusal.precondition(
          "a sync is pending but %1$s is frozen; run craid sync-action %1$s idle"
              .formatted(name()));
    }
    try {
      return active.array().confirmIdle();
    } catch (IOException e) {
      if (active.session().incarnation().isOver()) {
        return false;
      }
      throw e;
    }
  }

  void start() {
    thread.start();
  }

  void refuse(IOException cause) {
    enter(new Phase.Refused(String.valueOf(cause.getMessage())));
    Refusal.Code kind =
        cause instanceof Refusal refusal ? refusal.kind() : Refusal.Code.FAILED_PRECONDITION;
    ready.completeExceptionally(
        new Refusal(kind, "cannot assemble %s: %s".formatted(name(), cause.getMessage())));
  }

  /** Waits until the array is served here, and throws if it was refused. */
  void awaitReady() throws IOException {
    Waits.get(ready);
  }

  /** Whether it is refused, or tried again after a refusal without ever having run. */
  boolean isRefused() {
    return phase instanceof Phase.Refused || ready.isCompletedExceptionally();
  }

  boolean isRunning() {
    return thread.isAlive();
  }

  /** A clean leave if the cluster answers in time, and otherwise a plain end. */
  void stop() throws IOException {
    stopping = true;
    stopCalled.raise();
    Optional<ActiveArray> active = active();
    clients.dismiss();
    try {
      if (active.isPresent()) {
        Bounded.run(node.clock(), "leaving " + name(), LEAVE_LIMIT, active.get()::leave);
      }
    } catch (IOException e) {
      LOG.warn("{}: the other nodes must recover what this one leaves: {}", name(), e.getMessage());
    }
    Incarnation last = incarnation;
    if (last != null) {
      last.end(new IOException("it was stopped here"));
    }
    try {
      if (isRunning() && !thread.join(node.clock().realTime(Duration.ofSeconds(3)))) {
        thread.interrupt(); // It waits for ZooKeeper.
        thread.join(node.clock().realTime(LEAVE_LIMIT));
      }
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  private void enter(Phase next) {
    phase = phase.then(next);
  }

  private Phase.Active requireActive(Phase now) throws Refusal {
    if (now instanceof Phase.Active active) {
      return active;
    }
    throw Refusal.unavailable(
        "%s is not active on %s: %s".formatted(name(), node.config().name(), now.reason()));
  }

  private void run() {
    try {
      while (!stopping) {
        var current = new Incarnation(node.clock());
        incarnation = current;
        try {
          if (!stopping) {
            live(current);
          }
        } catch (IOException | RuntimeException e) {
          if (!stopping && !mayRetry(e)) {
            clients.dismiss();
            past.endAbsence();
            refuse(e instanceof IOException failure ? failure : new IOException(e.toString(), e));
            force = false; // The operator accepted the risk as things were then.
            retries.await(scan);
          }
        }
        if (!stopping) {
          stopCalled.await(REJOIN_PAUSE);
        }
      }
    } catch (IOException _) {
      // Interrupted by stop.
    } finally {
      clients.dismiss();
      if (stopping) {
        enter(new Phase.Stopped("it is stopped; craid assemble starts it"));
        ready.completeExceptionally(Refusal.unavailable(name() + " was stopped"));
      }
    }
  }

  /** Trouble with ZooKeeper passes. Clients wait for that, but not for anything else. */
  private boolean mayRetry(Exception failure) {
    if (failure instanceof RuntimeException) {
      LOG.error("{}: internal error", name(), failure);
    }
    String reason = String.valueOf(failure.getMessage());
    boolean passing =
        !(failure instanceof NameInUseException)
            && (failure instanceof LockException || !node.zookeeper().hasLease());
    if (!passing && ready.isDone() && !reason.equals(lastRefusal)) {
      LOG.warn("{}: cannot be assembled yet: {}", name(), reason);
    }
    lastRefusal = reason;
    if (passing) {
      enter(new Phase.Outside(reason));
    }
    return passing;
  }

  private void live(Incarnation current) throws IOException {
    ArraySession session = null;
    try {
      LockClient client = node.zookeeper().connectFor(current);
      scan = scanIsFresh ? scan : node.scanner().scan();
      scanIsFresh = false;
      session = past.enter(client, current, scan.membersOf(identity.arrayUuid()));
      enter(new Phase.Joining(session, "it is joining"));
      boolean tookPart = false;
      do {
        scan = tookPart ? node.scanner().scan() : scan;
        Duty duty =
            new Joiner(node, session, scan, past, force || node.config().startDirtyDegraded())
                .join();
        force = false;
        if (!tookPart && past.othersWentOn(session.cluster())) {
          clients.drop(node.config().name());
        }
        past.endAbsence();
        retries.joined();
        lastRefusal = "";
        if (duty instanceof ActiveArray array) {
          serve(session, array);
        }
        tookPart = duty instanceof Forwarding forwarding && forward(session, forwarding);
      } while (tookPart);
    } finally {
      current.end(new IOException("the join is over"));
      if (session != null) {
        enter(new Phase.Outside(phase.reason()));
        past.awaitGone(session);
      }
    }
  }

  private void serve(ArraySession session, ActiveArray array) throws IOException {
    if (array.view().hasOneOwner()) {
      DataPath path = array.newPath();
      array.serve(path);
      clients.routeTo(path);
    } else {
      array.serve(clients.pathFor(array.view().roster()));
    }
    Healer.start(node, session, array);
    enter(new Phase.Active(session, array));
    Roster roster = array.view().roster();
    events.ofNode(
        "NewArray",
        node.config().name(),
        array.view().hasOneOwner()
            ? node.config().name() + " serves it as its owner"
            : "%s serves it from slot %d"
                .formatted(node.config().name(), session.cluster().slot()));
    if (roster.isDegraded()) {
      events.ofArray("DegradedArray", ChangeEvents.degraded(roster));
    }
    ready.obtrudeValue(true);
    Exception cause = session.incarnation().awaitEnd();
    if (session.hasSteppedAside()) {
      // A look would take so long that the successor went on without this node.
      scan = DeviceScanner.Scan.NOTHING;
      scanIsFresh = true;
    }
    String reason = String.valueOf(cause.getMessage());
    enter(new Phase.Outside(reason));
    clients.closeRoute();
    ArrayView last = array.view();
    past.interrupted(
        session.cluster(),
        last.slots().values().stream().map(ArrayView.SlotState::holder).toList(),
        last.note(),
        last.roster().events());
    if (cause instanceof RuntimeException) {
      LOG.error("{}: internal error", name(), cause);
    }
    events.ofNode(
        "DeviceDisappeared",
        node.config().name(),
        "%s no longer serves it: %s".formatted(node.config().name(), reason));
  }

  /** Returns when the owner is gone, and whether this incarnation outlasted it. */
  private boolean forward(ArraySession session, Forwarding forwarding) throws IOException {
    Peer owner = forwarding.owner();
    clients.routeTo(forwarding.start());
    enter(new Phase.Standby(session, forwarding));
    events.ofNode(
        "NewArray",
        node.config().name(),
        "%s serves it through its owner, %s".formatted(node.config().name(), owner.name()));
    ready.obtrudeValue(true);
    try {
      session
          .cluster()
          .awaitPeers(
              peers ->
                  peers.stream()
                      .noneMatch(
                          peer -> peer.incarnation() == owner.incarnation() && !peer.lost()));
    } catch (Refusal _) {
      // The incarnation is over.
    }
    enter(new Phase.Joining(session, "its owner %s is gone".formatted(owner.name())));
    clients.closeRoute();
    // Remembered even if the incarnation goes on, in case it ends before it has a new route.
    past.interrupted(
        session.cluster(), List.of(owner), forwarding.note(), forwarding.note().getEvents());
    if (session.incarnation().isOver()) {
      return false;
    }
    forwarding.close();
    return true;
  }
}
