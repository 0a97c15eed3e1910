package dev.craid.array.join;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.engine.DiskChecks;
import dev.craid.array.engine.ParityStart;
import dev.craid.array.forward.Forwarding;
import dev.craid.array.session.Absence;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.Duty;
import dev.craid.array.session.NodeConfig;
import dev.craid.array.session.NodeContext;
import dev.craid.array.session.PastIncarnations;
import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.fence.ForeignMarks;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.DeviceScanner;
import dev.craid.cluster.metadata.LostPaths;
import dev.craid.cluster.metadata.OpenMembers;
import dev.craid.cluster.metadata.RosterLoader;
import dev.craid.cluster.protocol.Message;
import dev.craid.disk.CacheMode;
import dev.craid.md.BitmapHeader;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.member.Assembly;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.LogReplay;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Takes a node from its place in the lockspace to a slot and a running engine. */
public final class Joiner {
  private static final Logger LOG = LoggerFactory.getLogger(Joiner.class);

  /** raid0 has no bitmap, so its slots only tell the nodes apart. */
  private static final int RAID0_SLOTS = BitmapHeader.MAX_NODES;

  private static final Duration HEAD_START = Duration.ofSeconds(5);
  private static final Duration LOOK_PAUSE = Duration.ofSeconds(1);
  private static final Duration POLL = Duration.ofMillis(100);

  private final NodeContext node;
  private final ArraySession session;
  private final DlmCluster cluster;
  private final NodeConfig config;
  private final RosterLoader loader;
  private final long lastEvents;
  private final PastIncarnations past;
  private final boolean force;

  /** Whether this incarnation has forwarded to an owner that is now gone. */
  private final boolean tookPart;

  private DeviceScanner.Scan scan;
  private List<DeviceScanner.Device> found;

  /** {@code force} starts the array with a write hole that cannot be closed. */
  public Joiner(
      NodeContext node,
      ArraySession session,
      DeviceScanner.Scan scan,
      PastIncarnations past,
      boolean force) {
    this.force = force;
    tookPart = session.hasJoined();
    this.node = node;
    this.session = session;
    found = scan.membersOf(session.arrayUuid());
    this.scan = scan;
    this.past = past;
    lastEvents = past.lastEvents();
    cluster = session.cluster();
    config = node.config();
    loader = new RosterLoader(session.arrayUuid(), session.members(), node.io());
  }

  /** Changes nothing on the disks unless the array can run here. Its clients come later. */
  public Duty join() throws IOException {
    requireNoTwins();
    openForFencing(found);
    if (!tookPart) {
      session.fencer().start();
      past.awaitFormerPeers(session);
    }
    awaitFencing();
    if (tookPart) {
      yieldIfMembersAreMissing();
    }
    Duty duty;
    try (var _ = cluster.token()) {
      try {
        duty = joinUnderToken();
      } catch (IOException | RuntimeException e) {
        if (cluster.slot() >= 0) {
          // Keeps the token until the slot is free, or peers would take its bits for looked after.
          session.incarnation().end(e);
        }
        throw e;
      }
    }
    while (duty instanceof ActiveArray array && !array.recover()) {
      awaitFencing();
    }
    return duty;
  }

  private Duty joinUnderToken() throws IOException {
    Map<Integer, Peer> running = cluster.slotHolders();
    ArrayNote stored = cluster.readNote();
    ArrayNote note = tookPart ? stored : past.joining(cluster, stored);
    for (Peer holder : running.values()) {
      if (holder.key() == note.getOwnerKey() && past.lastRoster().isPresent()) {
        return forwardTo(holder, past.lastRoster().get(), note);
      }
    }
    RosterLoader.Loaded loaded = running.isEmpty() ? loadAlone(note) : loadBeside(note);
    Roster roster = loaded.roster();
    BitmapHeader geometry = new BitmapArea(node.io()).geometry(roster);
    boolean oneOwner = BitmapArea.allowsOneNode(roster, geometry);
    if (oneOwner && !running.isEmpty()) {
      return forwardTo(running.values().iterator().next(), roster, note);
    }

    LogReplay replay = ParityStart.replayFor(node.io(), roster, note, force);
    note = ParityStart.requireNoHole(roster, note, replay);

    requireCoherentCaches(running.values());
    Waits.forEach(roster.members(), member -> () -> requireUsable(roster, member.disk()));
    requireSameDisks(roster, running.values());
    claimSlot(roster, oneOwner || geometry.clustered() ? geometry.slots() : RAID0_SLOTS, running);

    if (running.isEmpty()) {
      note = LostPaths.listingAtStart(note, loaded, scan, cluster.self());
    }
    if (tookPart) {
      note = Absence.goingOn(note);
    }
    note = note.toBuilder().setOwnerKey(oneOwner ? cluster.self().key() : 0).build();
    cluster.writeNote(note);
    var metadata =
        new ArrayMetadata(
            cluster, session.incarnation(), session.members(), node.io(), roster, note);
    var array = new ActiveArray(node, session, metadata);
    session.takeUp(array);
    for (Map.Entry<Integer, Peer> holder : running.entrySet()) {
      metadata
          .live()
          .setSlot(holder.getKey(), holder.getValue(), cluster.announcedBy(holder.getKey()));
    }

    array.enterCluster(replay);
    past.joined(roster);
    return array;
  }

  private Duty forwardTo(Peer owner, Roster roster, ArrayNote note) throws IOException {
    var forwarding = new Forwarding(node, session, owner, roster, note);
    session.takeUp(forwarding);
    cluster.startReceiving((_, _, message) -> forwarding.receive(message));
    cluster.writeNote(note);
    cluster.broadcast(new Message.NoteUpdated()); // It ends only when all who are lost are fenced.
    session.members().release(); // Only now: the owner may have been among them.
    past.joined(roster);
    return forwarding;
  }

  /** With nobody running, the disks are the truth, and absent members become faulty. */
  private RosterLoader.Loaded loadAlone(ArrayNote note) throws IOException {
    Set<UUID> all =
        found.stream().map(device -> device.superblock().deviceUuid()).collect(Collectors.toSet());
    RosterLoader.Loaded loaded = loader.load(note, all, List.of());
    Roster roster = loaded.roster();
    String reasons =
        loaded.unreachable().isEmpty()
            ? scan.hint()
            : " (" + RosterLoader.reasons(loaded.unreachable()) + ")";
    if (!roster.isUsable()) {
      throw Refusal.precondition(
          "only %d of its %d members are here and in sync, and some data is on none of them%s; make the others reachable"
              .formatted(roster.inSync().size(), roster.layout().raidDisks(), reasons));
    }
    boolean lacksFresher =
        roster.events() < note.getEvents()
            && RosterLoader.working(note).stream()
                .anyMatch(uuid -> !all.contains(uuid) || loaded.unreachable().containsKey(uuid));
    if (roster.events() < lastEvents
        || (lacksFresher && !(config.acceptStale() && lastEvents == 0))) {
      throw Refusal.precondition(
          "only stale members can be reached%s; make the others reachable, or give up the writes that these lack with --accept-stale"
              .formatted(reasons));
    }
    loaded
        .unreachable()
        .values()
        .forEach(problem -> LOG.warn("{}: {}", roster.name(), problem.getMessage()));
    return loaded;
  }

  private RosterLoader.Loaded loadBeside(ArrayNote note) throws IOException {
    if (!scan.problems().isEmpty() && found.size() < RosterLoader.working(note).size()) {
      // Only those who have a disk open can tell which it is, and mend its superblock.
      cluster.broadcast(new Message.MetadataUpdated(note.getEvents()));
    }
    RosterLoader.Loaded loaded = loader.load(note, RosterLoader.working(note), List.of());
    if (!loaded.unreachable().isEmpty() || !loaded.roster().isUsable()) {
      throw Refusal.precondition(
          "this node cannot reach a member that the running nodes use (%s); add it to this node's device list, or fail it"
              .formatted(RosterLoader.reasons(loaded.unreachable())));
    }
    return loaded;
  }

  private void requireUsable(Roster roster, MemberDisk disk) throws IOException {
    DiskChecks.requireFit(roster, disk, config.fence());
    ForeignMarks.requireNone(cluster, disk);
  }

  /** The members that the last nodes wrote to. A mark's absence from any other proves nothing. */
  private void openForFencing(List<DeviceScanner.Device> devices) throws IOException {
    Set<UUID> working = RosterLoader.working(cluster.readNote());
    Waits.forEach(
        devices.stream()
            .filter(
                device -> working.isEmpty() || working.contains(device.superblock().deviceUuid()))
            .toList(),
        device ->
            () -> {
              try {
                session.members().attach(device.superblock().deviceUuid(), device.address());
              } catch (IOException _) {
                // Reading the roster tries it again, and says why it failed.
              }
            });
  }

  /** As the owner, this node would fail members that another may reach. */
  private void yieldIfMembersAreMissing() throws IOException {
    long startNanos = node.clock().nanos();
    while (!cluster.peers().isEmpty()
        && !scan.hasAllInUse(session.arrayUuid(), cluster.readNote())
        && cluster.slotHolders().isEmpty()
        && !node.clock().hasPassed(HEAD_START, startNanos)) {
      node.clock().sleep(POLL);
    }
  }

  private void awaitFencing() throws IOException {
    long startNanos = node.clock().nanos();
    long lookedNanos = startNanos;
    // With no member open, this node can fence no other, so it looks for them again.
    while (session.disks().isEmpty() && cluster.peers().stream().anyMatch(Peer::lost)) {
      if (found.isEmpty()
          && node.clock().hasPassed(config.memberTimeout(), startNanos)
          && cluster.peers().stream()
              .anyMatch(peer -> peer.lost() && !peer.name().equals(config.name()))) {
        throw Refusal.precondition("no member can be reached" + scan.hint());
      }
      if (node.clock().hasPassed(LOOK_PAUSE, lookedNanos)) {
        lookAgain();
        lookedNanos = node.clock().nanos();
      }
      session.incarnation().requireAlive();
      node.clock().sleep(POLL);
    }
    cluster.awaitPeers(peers -> peers.stream().noneMatch(Peer::lost));
  }

  /** The array then starts from the fuller view, since the first may show only a stale member. */
  private void lookAgain() throws IOException {
    DeviceScanner.Scan now = node.scanner().scan();
    List<DeviceScanner.Device> devices = now.membersOf(session.arrayUuid());
    if (!found.isEmpty() && devices.size() > found.size()) {
      scan = now;
      found = devices;
      requireNoTwins();
    }
    openForFencing(devices);
  }

  private void requireNoTwins() throws IOException {
    Assembly.requireNoTwins(
        found.stream()
            .collect(
                Collectors.toMap(DeviceScanner.Device::address, DeviceScanner.Device::superblock)));
  }

  private void requireCoherentCaches(Collection<Peer> running) throws Refusal {
    for (Peer peer : running) {
      if ((config.cache() == CacheMode.HOST || peer.card().getHostCache())
          && !peer.process().sameKernel()) {
        throw Refusal.precondition(
            "--cache=host needs all nodes on one kernel, and %s runs on another; use --cache=none on every node"
                .formatted(peer.name()));
      }
    }
  }

  /** A copy of a member has its UUID too. Only the running nodes' marks tell the two apart. */
  private void requireSameDisks(Roster roster, Collection<Peer> running) throws IOException {
    var unseen = new HashMap<Peer, MemberDisk>();
    for (Member member : running.isEmpty() ? List.<Member>of() : roster.members()) {
      MemberDisk disk = member.disk();
      if (disk.marks().reachAllHosts() && !disk.marks().outliveHolder()) {
        Set<Long> keys = disk.ask(() -> disk.marks().otherKeys());
        running.stream()
            .filter(peer -> !keys.contains(peer.key()))
            .forEach(peer -> unseen.put(peer, disk));
      }
    }
    if (unseen.isEmpty()) {
      return;
    }
    // A node that has just died has no marks either. It will not answer this.
    cluster.broadcast(new Message.NoteUpdated());
    for (Peer peer : cluster.slotHolders().values()) {
      MemberDisk disk = unseen.get(peer);
      if (disk != null && !peer.lost()) {
        throw Refusal.precondition(
            "%s is not the disk that %s uses, but a copy of it; list the shared one"
                .formatted(disk, peer.name()));
      }
    }
  }

  private void claimSlot(Roster roster, int slots, Map<Integer, Peer> running) throws IOException {
    for (int step = 0; step < slots; step++) {
      int slot = (cluster.preferredSlot() + step) % slots;
      if (running.containsKey(slot) || !cluster.tryLockSlot(slot)) {
        continue;
      }
      if (OpenMembers.claimSlot(roster, slot)) {
        cluster.useSlot(slot);
        return;
      }
      cluster.unlockSlot(slot);
    }
    throw Refusal.precondition(
        "all %d bitmap slots are taken (by %s); stop a node, or stop all and add slots with craid grow --nodes"
            .formatted(
                slots,
                running.isEmpty()
                    ? "other processes"
                    : running.values().stream().map(Peer::name).collect(Collectors.joining(", "))));
  }
}
