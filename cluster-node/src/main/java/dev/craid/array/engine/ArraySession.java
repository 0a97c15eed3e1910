package dev.craid.array.engine;

import dev.craid.array.forward.PeerExports;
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
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * What one incarnation holds: a place in the lockspace, and open members. When the incarnation
 * ends, for whatever reason, it stops serving, lets go of the members, and only then of its locks.
 */
public final class ArraySession implements Fencer.FencerHost {
  private static final Duration DRAIN_LIMIT = Duration.ofSeconds(1);
  private static final Duration DRAIN_POLL = Duration.ofMillis(10);

  public final NodeContext node;
  public final UUID array;
  public final Incarnation incarnation;
  public final DlmCluster cluster;
  public final OpenMembers members;
  public final Fencer fencer;
  final EventLog.Source events;

  private final Predicate<Long> earlierKeyHasDrained;
  private final CompletableFuture<Boolean> gone = new CompletableFuture<>();
  private volatile @Nullable ArrayMetadata metadata;
  private volatile @Nullable PeerExports peerExports;
  private volatile @Nullable Forwarding forwarding;

  public ArraySession(
      NodeContext node,
      UUID array,
      Incarnation incarnation,
      DlmCluster cluster,
      EventLog.Source events,
      Predicate<Long> earlierKeyHasDrained) {
    this.node = node;
    this.array = array;
    this.incarnation = incarnation;
    this.cluster = cluster;
    this.events = events;
    this.earlierKeyHasDrained = earlierKeyHasDrained;
    NodeConfig config = node.config();
    members =
        new OpenMembers(
            node.scanner(),
            cluster,
            device ->
                new MemberDisk(
                    device,
                    node.loops().all(),
                    cluster.lease(),
                    node.clock(),
                    config.memberTimeout(),
                    MemberMeters.of(node.meters(), events.array(), device.address())));
    fencer = cluster.fencer(config.fence(), this, events);
    incarnation.onEnd(_ -> Thread.ofVirtual().name("leaving").start(this::letGo));
  }

  /** Any owner that this node forwarded to is fenced by now. */
  public void setMetadata(ArrayMetadata loaded) {
    metadata = loaded;
    forwarding = null;
  }

  public void setForwarding(Forwarding started) {
    forwarding = started;
  }

  void setPeerExports(PeerExports opened) {
    peerExports = opened;
  }

  public Optional<PeerExports> peerExports() {
    return Optional.ofNullable(peerExports);
  }

  /** Waits for the end, and returns whether peers need not fence this incarnation. */
  public boolean awaitGone() throws IOException {
    return Waits.get(gone);
  }

  /** Whether none of this incarnation's requests can reach a member that the array uses. */
  public boolean isQuiet() {
    ArrayMetadata loaded = metadata;
    Forwarding through = forwarding;
    return (through == null || through.forwarder.isQuiet())
        && members.isQuiet(uuid -> loaded == null || loaded.roster().find(uuid).isPresent());
  }

  @Override
  public List<MemberDisk> disks() {
    ArrayMetadata loaded = metadata;
    return loaded == null
        ? List.copyOf(members.all().values())
        : loaded.roster().where(member -> member.state() != Member.State.SPARE).stream()
            .map(Member::disk)
            .toList();
  }

  @Override
  public boolean distrust(Collection<MemberFailure> failures) {
    ArrayMetadata loaded = metadata;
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
    return earlierKeyHasDrained.test(key);
  }

  @Override
  public Duration memberTimeout() {
    return node.config().memberTimeout();
  }

  @Override
  public boolean shutOut(Peer lost) throws IOException {
    ArrayMetadata loaded = metadata;
    if (loaded == null) {
      // Without a slot it may have forwarded to a node that has one.
      Collection<Peer> holders = cluster.slotHolders().values();
      return holders.stream().allMatch(Peer::lost)
          || holders.stream().anyMatch(holder -> holder.incarnation() == lost.incarnation());
    }
    if (loaded.live().view().hasOneOwner()) {
      peerExports().ifPresent(open -> open.shut(lost.key()));
      loaded.live().drain(Extent.ALL);
    }
    return true;
  }

  @Override
  public boolean holdsSlot(Peer lost) throws IOException {
    return cluster.slotHolders().values().stream()
        .anyMatch(holder -> holder.incarnation() == lost.incarnation());
  }

  private void letGo() {
    peerExports().ifPresent(PeerExports::close);
    Forwarding through = forwarding;
    if (through != null) {
      through.forwarder.stop();
    }
    ArrayMetadata loaded = metadata;
    if (loaded != null) {
      loaded.live().stopServing();
    }
    members.close();
    try {
      long startNanos = node.clock().nanos();
      while (!isQuiet() && !node.clock().hasPassed(DRAIN_LIMIT, startNanos)) {
        node.clock().sleep(DRAIN_POLL);
      }
      if (isQuiet()) {
        cluster.leave();
        gone.complete(true);
      }
    } catch (IOException _) {
      // The session is gone, so peers will fence.
    } finally {
      if (through != null) {
        through.close();
      }
      if (!gone.isDone()) {
        cluster.abandon();
        gone.complete(false);
      }
    }
  }
}
