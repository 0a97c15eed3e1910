package dev.craid.cluster.protocol;

import static dev.craid.cluster.protocol.BusThread.RESOURCES;

import dev.craid.cluster.protocol.BusThread.Begin;
import dev.craid.cluster.protocol.BusThread.Completed;
import dev.craid.cluster.protocol.BusThread.Convert;
import dev.craid.cluster.protocol.BusThread.End;
import dev.craid.cluster.protocol.BusThread.Enter;
import dev.craid.cluster.protocol.BusThread.Exit;
import dev.craid.cluster.protocol.BusThread.Handle;
import dev.craid.cluster.protocol.BusThread.Listen;
import dev.craid.cluster.protocol.BusThread.Mutex;
import dev.craid.cluster.protocol.BusThread.Refused;
import dev.craid.cluster.protocol.BusThread.Role;
import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.Transition.Outcome;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/**
 * One state of a cluster, and the steps that lead on from it. A broken rule throws.
 *
 * <p>A step is one write to a lock, one mutex taken, one message handled, or one stage of a
 * blocking callback. Seeing a grant and leaving a mutex are part of the step before: to delay them
 * is the same as to delay the thread's next step, or the next thread's entry.
 */
final class BusWorld {
  private static final int ACK = RESOURCES.indexOf("ack");
  private static final int MESSAGE = RESOURCES.indexOf("message");
  private static final Object DONE = true;

  enum MoveKind {
    RUN,
    /** The lock manager finds a request that the node blocks. */
    NOTICE,
    /** Its callback runs, however late, and merges with a wake-up that is not yet taken. */
    CALL_BACK,
    WAKE,
    RELEASE,
    TIME_OUT,
    DIE,
    LEAVE;

    /** A step that may never come, so that no progress may depend on it. */
    boolean isFault() {
      return this == TIME_OUT || this == DIE || this == LEAVE;
    }
  }

  /** {@code which} is a thread of the node, or for RELEASE a resource. */
  record BusStep(MoveKind kind, int node, int which) {}

  /** The threads of each node besides its receiver, and the faults that may strike at any step. */
  record BusScenario(List<List<Role>> nodes, List<MoveKind> faults, int departures, BusFlaw flaw) {
    BusScenario with(BusFlaw other) {
      return new BusScenario(nodes, faults, departures, other);
    }
  }

  private static final class Node {
    /** The receiver comes first. Null for one that sleeps or has ended. */
    BusThread[] threads;

    /** A bit for each thread whose request is queued. */
    int waiting;

    int mutexes;
    int lastSequence;
    int newestSeen;
    boolean listening;
    int told;
    boolean callbackDue;
    boolean wakeUp;
    MoveKind departure;

    /** A bit for each resource that a departed node has yet to be removed from. */
    int unreleased;

    Node copy() {
      var copy = new Node();
      copy.threads = threads.clone();
      copy.waiting = waiting;
      copy.mutexes = mutexes;
      copy.lastSequence = lastSequence;
      copy.newestSeen = newestSeen;
      copy.listening = listening;
      copy.told = told;
      copy.callbackDue = callbackDue;
      copy.wakeUp = wakeUp;
      copy.departure = departure;
      copy.unreleased = unreleased;
      return copy;
    }
  }

  private final BusScenario scenario;
  private final BusThread receiver;
  private final BusResource[] resources;
  private final Node[] nodes;
  private int broadcasts;
  private int departures;

  BusWorld(BusScenario scenario) {
    this.scenario = scenario;
    receiver = new BusThread(Role.RECEIVE);
    resources = new BusResource[RESOURCES.size()];
    Arrays.fill(resources, BusResource.empty());
    nodes = new Node[scenario.nodes().size()];
    for (int n = 0; n < nodes.length; n++) {
      List<Role> roles = scenario.nodes().get(n);
      nodes[n] = new Node();
      nodes[n].threads = new BusThread[1 + roles.size()];
      for (int t = 0; t < roles.size(); t++) {
        nodes[n].threads[1 + t] = new BusThread(roles.get(t));
      }
      nodes[n].listening = !roles.contains(Role.JOIN);
      LockMode ack = nodes[n].listening ? LockMode.CR : LockMode.NL;
      for (int r = 0; r < resources.length; r++) {
        resources[r] = resources[r].convert(n, r == ACK ? ack : LockMode.NL, null).resource();
      }
    }
  }

  private BusWorld(BusWorld from) {
    scenario = from.scenario;
    receiver = from.receiver;
    resources = from.resources.clone();
    nodes = new Node[from.nodes.length];
    for (int n = 0; n < nodes.length; n++) {
      nodes[n] = from.nodes[n].copy();
    }
    broadcasts = from.broadcasts;
    departures = from.departures;
  }

  /** Equal for states that behave alike. */
  String key() {
    var key = new StringBuilder(64).append((char) broadcasts);
    for (BusResource resource : resources) {
      key.append(exactChar(resource.id));
    }
    for (Node node : nodes) {
      for (BusThread thread : node.threads) {
        key.append(exactChar(thread == null ? 0 : thread.id));
      }
      int flags = (node.listening ? 1 : 0) | (node.callbackDue ? 2 : 0) | (node.wakeUp ? 4 : 0);
      flags |=
          (node.departure == MoveKind.DIE ? 8 : 0) | (node.departure == MoveKind.LEAVE ? 16 : 0);
      key.append(exactChar(flags | node.unreleased << 5 | node.told << 8 | node.waiting << 12));
      key.append(exactChar(node.mutexes | node.lastSequence << 2 | node.newestSeen << 9));
    }
    return key.toString();
  }

  /** Whether every live node has done its work and is idle. */
  boolean isFinished() {
    for (int n = 0; n < nodes.length; n++) {
      if (Arrays.stream(nodes[n].threads).anyMatch(thread -> thread != null)
          || (nodes[n].listening && resources[ACK].heldBy(n) != LockMode.CR)) {
        return false;
      }
    }
    return true;
  }

  boolean awaitsRelease() {
    return Arrays.stream(nodes).anyMatch(node -> node.unreleased != 0);
  }

  List<BusStep> steps() {
    var steps = new ArrayList<BusStep>();
    for (int n = 0; n < nodes.length; n++) {
      if (nodes[n].departure == null) {
        addLiveSteps(n, steps);
      }
      for (int r = 0; r < resources.length; r++) {
        addIf(has(nodes[n].unreleased, r), steps, MoveKind.RELEASE, n, r);
      }
    }
    return steps;
  }

  BusWorld after(BusStep step) {
    var next = new BusWorld(this);
    next.take(step);
    next.settle();
    return next;
  }

  String describe(BusStep step) {
    String what =
        switch (step.kind()) {
          case RUN -> {
            BusThread thread = nodes[step.node()].threads[step.which()];
            yield thread.role + ": " + thread.next;
          }
          case RELEASE -> "RELEASE " + RESOURCES.get(step.which());
          default -> step.kind().toString();
        };
    return "node " + step.node() + " " + what;
  }

  private void addLiveSteps(int n, List<BusStep> steps) {
    Node node = nodes[n];
    for (int t = 0; t < node.threads.length; t++) {
      if (has(node.waiting, t)) {
        boolean timed = ((Convert) node.threads[t].next).timed();
        addIf(
            timed && scenario.faults().contains(MoveKind.TIME_OUT), steps, MoveKind.TIME_OUT, n, t);
      } else if (node.threads[t] != null) {
        addIf(canRun(n, node.threads[t]), steps, MoveKind.RUN, n, t);
      }
    }
    addIf(node.listening && !node.callbackDue && news(n) != 0, steps, MoveKind.NOTICE, n, 0);
    addIf(node.callbackDue, steps, MoveKind.CALL_BACK, n, 0);
    addIf(node.wakeUp && node.threads[0] == null, steps, MoveKind.WAKE, n, 0);
    for (MoveKind fault : scenario.faults()) {
      addIf(fault != MoveKind.TIME_OUT && departures < scenario.departures(), steps, fault, n, 0);
    }
  }

  private boolean canRun(int n, BusThread thread) {
    return switch (thread.next) {
      case Enter(Mutex mutex) ->
          !has(nodes[n].mutexes, bit(mutex))
              || (mutex == Mutex.RECEIVING && scenario.flaw() == BusFlaw.NO_RECEIVING_MUTEX);
      case Convert request when scenario.flaw().hangs() ->
          request(n, request).outcome() != Outcome.DEADLOCK;
      default -> true;
    };
  }

  private void take(BusStep step) {
    int n = step.node();
    Node node = nodes[n];
    switch (step.kind()) {
      case RUN -> run(n, step.which());
      case NOTICE -> {
        node.told |= Integer.lowestOneBit(news(n));
        node.callbackDue = true;
      }
      case CALL_BACK -> {
        node.callbackDue = false;
        node.wakeUp = true;
      }
      case WAKE -> {
        node.wakeUp = false;
        node.threads[0] = receiver;
      }
      case RELEASE -> {
        int r = step.which();
        node.unreleased &= ~(1 << r);
        resources[r] =
            node.departure == MoveKind.DIE ? resources[r].purge(n) : resources[r].unlock(n);
      }
      case TIME_OUT -> {
        int r = RESOURCES.indexOf(((Convert) node.threads[step.which()].next).resource());
        resources[r] = resources[r].cancel(n);
        answer(node, step.which(), Refused.TIMEOUT);
      }
      case DIE, LEAVE -> {
        departures++;
        nodes[n] = new Node();
        nodes[n].threads = new BusThread[node.threads.length];
        nodes[n].departure = step.kind();
        nodes[n].unreleased = (1 << resources.length) - 1;
      }
    }
  }

  private void run(int n, int t) {
    Node node = nodes[n];
    Object answer = DONE;
    switch (node.threads[t].next) {
      case Convert request -> {
        convert(n, t, request);
        return;
      }
      case Enter(Mutex mutex) -> {
        node.mutexes |= 1 << bit(mutex);
        answer = mutex == Mutex.RECEIVING ? node.lastSequence : DONE;
      }
      case Exit(Mutex mutex, int lastSequence) -> {
        node.mutexes &= ~(1 << bit(mutex));
        if (mutex == Mutex.RECEIVING && scenario.flaw() != BusFlaw.NO_SEQUENCE_NUMBERS) {
          node.lastSequence = lastSequence;
        }
      }
      case Listen(String resource) -> node.listening = RESOURCES.indexOf(resource) == ACK;
      case Begin() -> {
        node.newestSeen = ++broadcasts;
        answer = broadcasts;
      }
      case Handle(int number) -> {
        require(number != node.newestSeen, "message handled twice", n);
        require(number > node.newestSeen, "message handled out of order", n);
        node.newestSeen = number;
      }
      case Completed(int number) -> {
        for (int peer = 0; peer < nodes.length; peer++) {
          require(
              !nodes[peer].listening || nodes[peer].newestSeen == number, "message missed", peer);
        }
      }
      case End() -> {
        node.threads[t] = null;
        return;
      }
    }
    answer(node, t, answer);
  }

  private void convert(int n, int t, Convert request) {
    int r = RESOURCES.indexOf(request.resource());
    for (int other = 0; other < nodes[n].threads.length; other++) {
      require(
          !has(nodes[n].waiting, other)
              || !((Convert) nodes[n].threads[other].next).resource().equals(request.resource()),
          "two requests at once on one lock",
          n);
    }
    boolean reads = resources[r].heldBy(n).readsValueGoingTo(scenario.flaw().modeFor(request));
    BusResource.Result result = request(n, request);
    resources[r] = result.resource();
    switch (result.outcome()) {
      case GRANTED -> grant(n, t, r, reads);
      case QUEUED -> nodes[n].waiting |= 1 << t;
      case DEADLOCK, WOULD_BLOCK -> {
        require(scenario.flaw().hasFallbackFor(request.resource()), "refused " + request, n);
        answer(nodes[n], t, Refused.DEADLOCK);
      }
    }
  }

  private BusResource.Result request(int n, Convert request) {
    BusResource resource = resources[RESOURCES.indexOf(request.resource())];
    return scenario.flaw() == BusFlaw.GRANTS_EVERYTHING
        ? resource.grantRegardless(n, request.mode())
        : resource.convert(n, scenario.flaw().modeFor(request), request.toStore());
  }

  private void grant(int n, int t, int r, boolean reads) {
    answer(nodes[n], t, reads && r == MESSAGE ? resources[r].state.value() : DONE);
  }

  private void settle() {
    for (int n = 0; n < nodes.length; n++) {
      Node node = nodes[n];
      node.told &= resources[ACK].blockedBy(n);
      for (int t = 0; t < node.threads.length; t++) {
        if (has(node.waiting, t)) {
          int r = RESOURCES.indexOf(((Convert) node.threads[t].next).resource());
          if (!resources[r].isQueued(n)) {
            grant(n, t, r, true);
          }
        }
        while (node.threads[t] != null && isImmediate(node.threads[t].next)) {
          run(n, t);
        }
      }
    }
  }

  private static boolean isImmediate(BusThread.BusAction action) {
    return !(action instanceof Convert || action instanceof Enter || action instanceof Handle);
  }

  private int news(int n) {
    return resources[ACK].blockedBy(n) & ~nodes[n].told;
  }

  private static void answer(Node node, int t, Object answer) {
    node.waiting &= ~(1 << t);
    node.threads[t] = node.threads[t].after(answer);
  }

  private static void addIf(
      boolean enabled, List<BusStep> steps, MoveKind kind, int node, int which) {
    if (enabled) {
      steps.add(new BusStep(kind, node, which));
    }
  }

  private static void require(boolean holds, String otherwise, int node) {
    if (!holds) {
      throw new AssertionError(otherwise + " on node " + node);
    }
  }

  private static int bit(Mutex mutex) {
    return mutex == Mutex.SENDING ? 0 : 1;
  }

  private static boolean has(int bits, int bit) {
    return (bits & (1 << bit)) != 0;
  }

  private static char exactChar(int value) {
    if (value != (char) value) {
      throw new IllegalStateException("the scenario is too large for the key: " + value);
    }
    return (char) value;
  }
}
