package dev.craid.cluster.fence;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.disk.fence.FenceAgent;
import dev.craid.disk.fence.ProcessIdentity;
import dev.craid.lock.LockException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Waits;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Future;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Proves that lost nodes cannot write, and only then has their locks released. Every survivor
 * tries, since one may have a proof that the others cannot get.
 */
public final class Fencer {
  private static final Logger LOG = LoggerFactory.getLogger(Fencer.class);
  private static final Duration POLL = Duration.ofMillis(100);
  private static final Duration AGENT_RETRY = Duration.ofSeconds(5);

  /** A node that is merely cut off lets go of the members by itself in this time. */
  private static final Duration GRACE = Duration.ofSeconds(1);

  /** What the fencer needs from its node. */
  public interface FencerHost {
    /** The members that the array writes to, as far as this node has them open. */
    List<MemberDisk> disks();

    /**
     * The lost node may still write to these members, so they must not be used any more. Returns
     * false, and does nothing, if the array cannot do without them.
     */
    boolean distrust(Collection<MemberFailure> failures);

    /** Whether the key is of an earlier incarnation of this process that has no request out. */
    boolean hasDrained(long key);

    Duration memberTimeout();

    /**
     * Ends what a lost node may have forwarded to this one. Returns false if that is up to another,
     * which alone may then declare it fenced.
     */
    boolean shutOut(Peer lost) throws IOException;

    /** A node writes to members only while it holds a slot, and a lost one can take none. */
    boolean holdsSlot(Peer lost) throws IOException;
  }

  private final class Case {
    final long sinceNanos = clock.nanos();
    boolean killed;
    boolean hasSlot;
    @Nullable Future<?> agentRun;

    boolean olderThan(Duration age) {
      return clock.hasPassed(age, sinceNanos);
    }
  }

  private final Lockspace lockspace;
  private final KeyList vouched;
  private final KeyList partlyFenced;
  private final FencePolicy policy;
  private final FencerHost host;
  private final EventLog.Source events;
  private final Clock clock;
  private final Worker worker;
  private final Map<Member, Case> cases = new HashMap<>();

  public Fencer(
      Lockspace lockspace,
      KeyList vouched,
      KeyList partlyFenced,
      FencePolicy policy,
      FencerHost host,
      Incarnation incarnation,
      EventLog.Source events) {
    this.lockspace = lockspace;
    this.vouched = vouched;
    this.partlyFenced = partlyFenced;
    this.policy = policy;
    clock = incarnation.clock();
    this.host = host;
    this.events = events;
    worker = incarnation.worker("fencing", this::fenceAll);
    incarnation.onEnd(_ -> worker.stop());
  }

  public void start() {
    worker.start();
  }

  /**
   * Takes the operator's word for every lost incarnation of the node. Returns whether there was
   * one.
   */
  public boolean acknowledge(String node) throws IOException {
    try {
      List<Member> lost =
          lockspace.refreshMembership().lost().stream()
              .filter(member -> member.name().equals(node))
              .toList();
      for (Member member : lost) {
        events.ofNode(
            "FenceAcknowledged", node, "the operator vouches that " + node + " cannot write");
        vouchFor(member);
      }
      return !lost.isEmpty();
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  public void wake() {
    worker.wake();
  }

  private void fenceAll() throws IOException {
    List<Member> lost = lockspace.membership().lost();
    cases.keySet().retainAll(lost);
    for (Member member : lost) {
      Case open = cases.computeIfAbsent(member, _ -> new Case());
      Peer peer = Peer.of(member, true);
      boolean drained = host.hasDrained(peer.key());
      if (!drained && !host.shutOut(peer)) {
        continue;
      }
      if (drained || (peer.hasKnownCard() && provenByMarks(peer, open))) {
        try {
          lockspace.confirmFenced(member);
        } catch (InterruptedException e) {
          throw Waits.interrupted();
        }
      } else if (peer.hasKnownCard() && onlyForwarded(peer, open)) {
        try {
          vouchFor(member);
        } catch (InterruptedException e) {
          throw Waits.interrupted();
        }
      } else {
        escalate(member, peer, open);
      }
    }
    if (!lost.isEmpty()) {
      worker.pause(POLL);
    }
  }

  /** Such a node, once shut out, has no way to the members. */
  private boolean onlyForwarded(Peer peer, Case open) throws IOException {
    if (open.hasSlot || seesMarksOf(peer, host.disks())) {
      return false;
    }
    open.hasSlot = host.holdsSlot(peer);
    return !open.hasSlot;
  }

  private static boolean seesMarksOf(Peer peer, List<MemberDisk> disks) {
    if (disks.stream().anyMatch(disk -> disk.marks().doubt().isPresent())) {
      return false;
    }
    return disks.stream().allMatch(disk -> disk.marks().reachAllHosts())
        || (peer.process().sameKernel()
            && disks.stream()
                .anyMatch(disk -> peer.card().getMarkScopesList().contains(disk.marks().scope())));
  }

  private boolean provenByMarks(Peer peer, Case open) throws IOException {
    List<MemberDisk> disks = host.disks();
    if (seesMarksOf(peer, disks)) {
      return evict(peer, open, disks);
    }
    if (!peer.name().equals(lockspace.self().name())
        || !policy.endedBoots().get().contains(peer.process().bootId())) {
      return false;
    }
    // Its host has booted again. What marks there are must still go, as a reservation key stays.
    List<MemberDisk> markable =
        disks.stream()
            .filter(disk -> disk.marks().reachAllHosts() || !disk.marks().outliveHolder())
            .toList();
    return markable.isEmpty() || evict(peer, open, markable);
  }

  private boolean evict(Peer peer, Case open, List<MemberDisk> disks) throws IOException {
    var marked = new ConcurrentLinkedQueue<MemberDisk>();
    var failures = new ConcurrentLinkedQueue<MemberFailure>();
    Waits.forEach(
        disks,
        disk ->
            () -> {
              try {
                if (!disk.ask(() -> disk.marks().evict(peer.key()))) {
                  marked.add(disk);
                }
              } catch (MemberFailure e) {
                failures.add(e);
              }
            });
    if (marked.size() + failures.size() == disks.size()
        || failures.stream().anyMatch(failure -> !failure.isDiskFault())) {
      return false;
    }
    // Gone from some members, the node has let go or died. Where its mark stays, a request hangs.
    if (!marked.isEmpty()
        && !(open.olderThan(host.memberTimeout())
            && marked.stream().allMatch(disk -> disk.marks().reachAllHosts()))) {
      return false;
    }
    for (MemberDisk disk : marked) {
      failures.add(
          MemberFailure.of(disk, new IOException("a request of " + peer.name() + " hangs on it")));
    }
    if (failures.isEmpty()) {
      return true;
    }
    // Failing a member takes a broadcast, which waits for this fence. So the debt is recorded.
    try {
      partlyFenced.add(peer.key());
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
    return host.distrust(failures);
  }

  private void escalate(Member member, Peer peer, Case open) {
    List<Member> live = lockspace.membership().live();
    // A node that is back under its name vouches for itself, or can prove it on its own host.
    boolean isBack = live.stream().anyMatch(other -> other.name().equals(member.name()));
    ProcessIdentity process = peer.process();
    if (policy.kill() && !open.killed && peer.hasKnownCard()) {
      boolean hasRejoined =
          live.stream().anyMatch(other -> Peer.of(other, false).process().equals(process));
      if (!hasRejoined && (process.isStopped() || open.olderThan(GRACE)) && process.kill()) {
        open.killed = true;
        events.ofNode(
            "NodeKilled",
            peer.name(),
            "killed the process of %s, pid %d".formatted(peer.name(), process.pid()));
        return;
      }
    }
    FenceAgent agent = policy.agent();
    // One survivor runs the agent, so that a host is not switched off twice.
    boolean isFirst = live.stream().noneMatch(other -> other.slot() < lockspace.self().slot());
    if (agent != null
        && isFirst
        && !isBack
        && open.olderThan(GRACE)
        && (open.agentRun == null || open.agentRun.isDone())) {
      open.agentRun =
          CompletableFuture.runAsync(
              () -> runAgent(agent, member),
              task -> Thread.ofVirtual().name("fence-agent").start(task));
    }
  }

  private void runAgent(FenceAgent agent, Member member) {
    try {
      try {
        agent.fence(member.name());
      } catch (IOException e) {
        events.ofNode("FenceFailed", member.name(), String.valueOf(e.getMessage()));
        clock.sleep(AGENT_RETRY);
        return;
      }
      vouchFor(member);
    } catch (IOException | InterruptedException e) {
      LOG.warn("could not record that {} is fenced: {}", member.name(), e.getMessage());
    }
  }

  private void vouchFor(Member member) throws LockException, InterruptedException {
    vouched.add(Peer.of(member, true).key());
    lockspace.confirmFenced(member);
  }
}
