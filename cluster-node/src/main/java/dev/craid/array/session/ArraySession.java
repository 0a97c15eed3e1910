package dev.craid.array.session;

import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.fence.Fencer;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.OpenMembers;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberMeters;
import dev.craid.raid.member.Roster;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;

/**
 * What one incarnation holds: a place in the lockspace, and open members. When the incarnation
 * ends, for whatever reason, it stops serving, lets go of the members, and only then of its locks.
 */
public final class ArraySession implements Fencer.FencerHost {
  private static final Duration DRAIN_LIMIT = Duration.ofSeconds(1);
  private static final Duration DRAIN_POLL = Duration.ofMillis(10);

  private final NodeContext node;
  private final UUID array;
  private final Incarnation incarnation;
  private final DlmCluster cluster;
  private final OpenMembers members;
  private final Fencer fencer;
  private final EventLog.Source events;
  private final PastIncarnations past;
  private final Set<Long> outlived = ConcurrentHashMap.newKeySet();
  private final CompletableFuture<Boolean> gone = new CompletableFuture<>();
  private volatile Duty duty = Duty.NONE;
  private volatile boolean steppedAside;

  ArraySession(
      NodeContext node,
      UUID array,
      Incarnation incarnation,
      DlmCluster cluster,
      EventLog.Source events,
      PastIncarnations past) {
    this.node = node;
    this.array = array;
    this.incarnation = incarnation;
    this.cluster = cluster;
    this.events = events;
    this.past = past;
    NodeConfig config = node.config();
    members =
        new OpenMembers(
            node.scanner(),
            cluster,
            device ->
                new MemberDisk(
                    device,
                    node.loops().all(),
                    cluster.permit(),
                    node.clock(),
                    config.memberTimeout(),
                    MemberMeters.of(node.meters(), events.array(), device.address())));
    fencer = cluster.fencer(config.fence(), this, events);
    incarnation.onEnd(_ -> Thread.ofVirtual().name("leaving").start(this::letGo));
  }

  public UUID arrayUuid() {
    return array;
  }

  public Incarnation incarnation() {
    return incarnation;
  }

  public DlmCluster cluster() {
    return cluster;
  }

  public OpenMembers members() {
    return members;
  }

  public Fencer fencer() {
    return fencer;
  }

  public EventLog.Source events() {
    return events;
  }

  /** Any owner that this node forwarded to before is fenced by now. */
  public void takeUp(Duty next) {
    duty = next;
  }

  public boolean hasJoined() {
    return !duty.equals(Duty.NONE);
  }

  /** Ends the incarnation, which stays in the lockspace as lost: see {@link Absence}. */
  public void stepAside(IOException cause) {
    steppedAside = true;
    incarnation.end(cause);
  }

  public boolean hasSteppedAside() {
    return steppedAside;
  }

  /** Waits for the end, and returns whether peers need not fence this incarnation. */
  boolean awaitGone() throws IOException {
    return Waits.get(gone);
  }

  /** Whether none of this incarnation's requests can reach a member that the array uses. */
  boolean isQuiet() {
    ArrayMetadata loaded = duty.loaded().orElse(null);
    return duty.isQuiet()
        && members.isQuiet(uuid -> loaded == null || loaded.roster().find(uuid).isPresent());
  }

  @Override
  public List<MemberDisk> disks() {
    ArrayMetadata loaded = duty.loaded().orElse(null);
    return loaded == null
        ? List.copyOf(members.all().values())
        : loaded.roster().where(member -> member.state() != Member.State.SPARE).stream()
            .map(Member::disk)
            .toList();
  }

  @Override
  public boolean distrust(Collection<MemberFailure> failures) {
    ArrayMetadata loaded = duty.loaded().orElse(null);
    if (loaded == null) {
      return true; // Before a joiner serves, its recovery fences or fails these members.
    }
    List<MemberDisk> disks = failures.stream().map(MemberFailure::disk).toList();
    Roster rest = loaded.roster().failingWherePossible(disks);
    if (disks.stream().anyMatch(disk -> rest.on(disk).isPresent())) {
      return false;
    }
    for (MemberFailure failure : failures) {
      var _ = loaded.faults().report(failure);
    }
    return true;
  }

  @Override
  public boolean hasDrained(long key) {
    return past.hasDrained(key);
  }

  @Override
  public Duration memberTimeout() {
    return node.config().memberTimeout();
  }

  @Override
  public boolean shutOut(Peer lost) throws IOException {
    if (past.spares(lost) || duty.spares(lost)) {
      return false;
    }
    if (duty.loaded().isEmpty()) {
      // Without a slot it may have forwarded to a node that has one.
      Collection<Peer> holders = cluster.slotHolders().values();
      return holders.stream().allMatch(Peer::lost)
          || holders.stream().anyMatch(holder -> holder.incarnation() == lost.incarnation());
    }
    if (outlived.add(lost.key())) {
      // First, so that the lost node learns of it even if this one goes right after the fence.
      cluster.outlive(lost.key());
    }
    duty.shutOut(lost);
    return true;
  }

  @Override
  public boolean holdsSlot(Peer lost) throws IOException {
    return cluster.slotHolders().values().stream()
        .anyMatch(holder -> holder.incarnation() == lost.incarnation());
  }

  private void letGo() {
    Duty last = duty;
    last.stop();
    members.close();
    try {
      long startNanos = node.clock().nanos();
      while (!isQuiet() && !node.clock().hasPassed(DRAIN_LIMIT, startNanos)) {
        node.clock().sleep(DRAIN_POLL);
      }
      if (isQuiet() && !steppedAside) {
        cluster.leave();
        gone.complete(true);
      }
    } catch (IOException _) {
      // The session is gone, so peers will fence.
    } finally {
      last.close();
      if (!gone.isDone()) {
        cluster.abandon();
        gone.complete(false);
      }
    }
  }
}
