package dev.craid.array;

import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.Fencer;
import dev.craid.cluster.Incarnation;
import dev.craid.cluster.Peer;
import dev.craid.door.Doorways;
import dev.craid.events.EventLog;
import dev.craid.io.Extent;
import dev.craid.member.Member;
import dev.craid.member.MemberDisk;
import dev.craid.member.MemberFailure;
import dev.craid.member.MemberMeters;
import dev.craid.member.Roster;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.metadata.OpenMembers;
import dev.craid.task.Waits;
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
final class Presence implements Fencer.Host {
  private static final Duration DRAIN_LIMIT = Duration.ofSeconds(1);
  private static final Duration DRAIN_POLL = Duration.ofMillis(10);

  final NodeContext node;
  final UUID array;
  final Incarnation incarnation;
  final DlmCluster cluster;
  final OpenMembers members;
  final Fencer fencer;
  final EventLog.Source events;

  private final Predicate<Long> earlierKeyHasDrained;
  private final CompletableFuture<Boolean> gone = new CompletableFuture<>();
  private volatile @Nullable ArrayMetadata metadata;
  private volatile @Nullable Doorways doorways;
  private volatile @Nullable Forwarding forwarding;

  Presence(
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
                    config.memberTimeout(),
                    MemberMeters.of(node.meters(), events.array(), device.address())));
    fencer = cluster.fencer(config.fence(), this, events);
    incarnation.onEnd(_ -> Thread.ofVirtual().name("leaving").start(this::letGo));
  }

  /** Any owner that this node forwarded to is fenced by now. */
  void setMetadata(ArrayMetadata loaded) {
    metadata = loaded;
    forwarding = null;
  }

  void setForwarding(Forwarding started) {
    forwarding = started;
  }

  void setDoorways(Doorways opened) {
    doorways = opened;
  }

  Optional<Doorways> doorways() {
    return Optional.ofNullable(doorways);
  }

  /** Waits for the end, and returns whether peers need not fence this incarnation. */
  boolean awaitGone() throws IOException {
    return Waits.get(gone);
  }

  /** Whether none of this incarnation's requests can reach a member that the array uses. */
  boolean isQuiet() {
    ArrayMetadata loaded = metadata;
    Forwarding door = forwarding;
    return (door == null || door.forwarder.isQuiet())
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
      doorways().ifPresent(open -> open.shut(lost.key()));
      loaded.live().drain(Extent.ALL);
    }
    return true;
  }

  private void letGo() {
    doorways().ifPresent(Doorways::close);
    Forwarding door = forwarding;
    if (door != null) {
      door.forwarder.stop();
    }
    ArrayMetadata loaded = metadata;
    if (loaded != null) {
      loaded.live().stopServing();
    }
    members.close();
    try {
      long startNanos = System.nanoTime();
      while (!isQuiet() && System.nanoTime() - startNanos < DRAIN_LIMIT.toNanos()) {
        Waits.sleep(DRAIN_POLL);
      }
      if (isQuiet()) {
        cluster.leave();
        gone.complete(true);
      }
    } catch (IOException _) {
      // The session is gone, so peers will fence.
    } finally {
      if (door != null) {
        door.close();
      }
      if (!gone.isDone()) {
        cluster.abandon();
        gone.complete(false);
      }
    }
  }
}
