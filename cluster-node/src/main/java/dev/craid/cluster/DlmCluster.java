package dev.craid.cluster;

import dev.craid.cluster.fence.FencePolicy;
import dev.craid.cluster.fence.Fencer;
import dev.craid.cluster.fence.KeyList;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.MembershipWatch;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Envelope;
import dev.craid.cluster.protocol.Message;
import dev.craid.cluster.protocol.MessageBus;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.lock.DlmLock;
import dev.craid.lock.Lease;
import dev.craid.lock.LockClient;
import dev.craid.lock.LockInfo;
import dev.craid.lock.LockTimeoutException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.Member;
import dev.craid.lock.Membership;
import dev.craid.lock.state.LockMode;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.proto.cluster.NodeCard;
import dev.craid.support.error.Refusal;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Latency;
import dev.craid.support.task.Signal;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Timer;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** One incarnation in an array's lockspace. */
public final class DlmCluster implements Cluster {
  /** Joiners and nodes that forward have no bitmap slot, so there may be more nodes than those. */
  private static final int MAX_NODES = 256;

  private static final int NOTE_FORMAT = 1;
  private static final String NOTE = "array";
  private static final String BITMAP = "bitmap";
  private static final String NO_NEW_DEV = "no-new-dev";
  private static final String BUSY = "busy";

  private static final String RESYNC = "resync";
  private static final Duration NO_LIMIT = Duration.ofDays(36500);

  private final Lockspace lockspace;
  private final Lease lease;
  private final Incarnation incarnation;
  private final MembershipWatch watch;
  private final MessageBus bus;
  private final KeyList vouched;
  private final KeyList partlyFenced;
  private final KeyList outlived;
  private final LockCalls calls;
  private final Signal peersChanged;
  private final Peer self;
  private final Timer broadcasts;
  private final AtomicReference<@Nullable Receiver> receiver = new AtomicReference<>();
  private volatile int slot = -1;

  private DlmCluster(
      Lockspace lockspace,
      Lease lease,
      Incarnation incarnation,
      MembershipWatch watch,
      Timer broadcasts) {
    this.broadcasts = broadcasts;
    this.lockspace = lockspace;
    this.lease = lease;
    this.incarnation = incarnation;
    this.watch = watch;
    peersChanged = new Signal(incarnation.clock());
    bus = new MessageBus(lockspace, incarnation);
    vouched = KeyList.vouched(lockspace);
    partlyFenced = KeyList.partlyFenced(lockspace);
    outlived = KeyList.outlived(lockspace);
    calls = new LockCalls(lockspace, incarnation);
    self = Peer.of(lockspace.self(), false);
    watch.onChange(peersChanged::raise);
    incarnation.onEnd(_ -> peersChanged.raise());
  }

  /** The predecessor is this process's last incarnation, which has let go of the members. */
  public static DlmCluster join(
      LockClient client,
      UUID array,
      String nodeName,
      NodeCard card,
      @Nullable DlmCluster predecessor,
      Incarnation incarnation,
      EventLog.Source events,
      MeterRegistry meters)
      throws IOException {
    var watch = new MembershipWatch(nodeName, incarnation, events);
    Member earlier = predecessor == null ? null : predecessor.lockspace.self();
    try {
      return new DlmCluster(
          client.join(array.toString(), nodeName, card.toByteArray(), MAX_NODES, watch, earlier),
          client.lease(),
          incarnation,
          watch,
          Latency.timer("craid.broadcast", "Time until every node had handled a message")
              .tag("array", events.array())
              .register(meters));
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  /** A fencer for this lockspace's lost nodes, not yet started. */
  public Fencer fencer(FencePolicy policy, Fencer.FencerHost host, EventLog.Source events) {
    var fencer = new Fencer(lockspace, vouched, partlyFenced, policy, host, incarnation, events);
    watch.onChange(fencer::wake);
    return fencer;
  }

  public Succession succession() {
    return new Succession(this, lockspace, calls);
  }

  /** The slot that this node should try first: the lockspace gave it to no other. */
  public int preferredSlot() {
    return lockspace.self().slot();
  }

  /** Waits until the other incarnations are as wanted. One thread at a time. */
  public void awaitPeers(Predicate<List<Peer>> wanted) throws IOException {
    while (!wanted.test(peers())) {
      incarnation.requireAlive();
      peersChanged.await(NO_LIMIT);
    }
  }

  public List<LockInfo> locks() throws IOException {
    return calls.call(lockspace::locks);
  }

  /** A clean leave: peers do not fence. Only for a node that can no longer write. */
  public void leave() throws IOException {
    calls.run(
        () -> {
          // First, so that whoever gets the token next finds the slot free.
          try {
            if (slot >= 0) {
              bitmapLock(slot).unlock();
            }
          } catch (IllegalStateException _) {
            // Another thread is in the middle of an announcement, which the leave breaks off.
          }
          lockspace.leave();
        });
  }

  /** Keeps every lock until peers have fenced this incarnation. */
  public void abandon() {
    lockspace.abandon();
  }

  @Override
  public Token token() throws IOException {
    return token(NO_LIMIT);
  }

  @Override
  public Token token(Duration limit) throws IOException {
    incarnation.requireAlive();
    if (!calls.call(() -> bus.lockToken(limit))) {
      throw Refusal.unavailable(
          "the cluster has been busy for %d s; craid status shows what it waits for"
              .formatted(limit.toSeconds()));
    }
    return bus::unlockToken;
  }

  @Override
  public boolean holdsToken() {
    return bus.holdsToken();
  }

  @Override
  public boolean holdsUpMessages() {
    return bus.isBusy();
  }

  @Override
  public void broadcast(Message message) throws IOException {
    incarnation.requireAlive();
    long startNanos = clock().nanos();
    calls.run(() -> bus.broadcast(slot, preferredSlot(), message));
    broadcasts.record(clock().nanos() - startNanos, TimeUnit.NANOSECONDS);
  }

  @Override
  public void startReceiving(Receiver receiver) throws IOException {
    consent(false);
    if (this.receiver.getAndSet(receiver) == null) {
      calls.run(() -> bus.startReceiving(this::deliver));
    }
  }

  private void deliver(Envelope envelope) throws IOException {
    Predicate<Member> isSender = member -> member.slot() == envelope.lockspaceSlot();
    Membership members = lockspace.membership();
    if (members.live().stream().noneMatch(isSender)) {
      members = calls.call(lockspace::refreshMembership);
    }
    Optional<Member> sender = members.live().stream().filter(isSender).findFirst();
    // A lost sender acts on no acknowledgement, and its recovery reads everything again.
    if (sender.isPresent()) {
      Objects.requireNonNull(receiver.get())
          .receive(Peer.of(sender.get(), false), envelope.slot(), envelope.message());
    }
  }

  @Override
  public int slot() {
    return slot;
  }

  @Override
  public boolean tryLockSlot(int wanted) throws IOException {
    return calls.call(() -> bitmapLock(wanted).tryConvert(LockMode.PW));
  }

  @Override
  public void unlockSlot(int held) throws IOException {
    calls.run(() -> bitmapLock(held).unlock());
  }

  @Override
  public void useSlot(int held) {
    slot = held;
    watch.nowServing();
  }

  @Override
  public Map<Integer, Peer> slotHolders() throws IOException {
    List<LockInfo> locks = locks();
    List<Member> live = calls.call(lockspace::refreshMembership).live();
    var holders = new TreeMap<Integer, Peer>();
    for (LockInfo lock : locks) {
      if (lock.resource().startsWith(BITMAP)
          && lock.granted() == LockMode.PW
          && isPeer(lock.owner())) {
        int held = Integer.parseInt(lock.resource().substring(BITMAP.length()));
        holders.put(held, Peer.of(lock.owner(), !live.contains(lock.owner())));
      }
    }
    return holders;
  }

  @Override
  public void announce(SyncInfo info) throws IOException {
    var message = new Message.Resyncing(info);
    DlmLock lock = bitmapLock(slot);
    lock.setValue(new Envelope(slot, preferredSlot(), 0, message).encode());
    calls.run(() -> lock.convert(LockMode.PW));
    broadcast(message);
  }

  @Override
  public SyncInfo announcedBy(int held) throws IOException {
    DlmLock lock = bitmapLock(held);
    calls.run(() -> lock.convert(LockMode.CR));
    byte[] block = lock.value().bytes();
    unlockSlot(held);
    return Envelope.decode(block).message() instanceof Message.Resyncing(SyncInfo info)
        ? info
        : SyncInfo.IDLE;
  }

  @Override
  public void lockResync() throws IOException {
    try {
      lockspace.lock(RESYNC).convert(LockMode.EX);
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  @Override
  public boolean tryLockResync(Duration limit) throws IOException {
    return calls.call(
        () -> {
          try {
            lockspace.lock(RESYNC).convert(LockMode.EX, clock().realTime(limit));
            return true;
          } catch (LockTimeoutException _) {
            return false;
          }
        });
  }

  @Override
  public void unlockResync() throws IOException {
    calls.hold(RESYNC, LockMode.NL);
  }

  @Override
  public void consent(boolean given) throws IOException {
    calls.hold(NO_NEW_DEV, given ? LockMode.NL : LockMode.CR);
  }

  @Override
  public List<String> objectors() throws IOException {
    if (calls.call(() -> lockspace.lock(NO_NEW_DEV).tryConvert(LockMode.EX))) {
      consent(false);
      return List.of();
    }
    return calls.readers(NO_NEW_DEV);
  }

  @Override
  public void setBusy(boolean busy) throws IOException {
    calls.flag(BUSY, busy);
  }

  @Override
  public boolean anyPeerBusy() throws IOException {
    return !calls.readers(BUSY).isEmpty();
  }

  @Override
  public ArrayNote readNote() throws IOException {
    ArrayNote note = ArrayNote.parseFrom(calls.call(() -> lockspace.readNote(NOTE)));
    Envelope.requireKnown("note format", note.getFormat(), NOTE_FORMAT);
    return note;
  }

  @Override
  public void writeNote(ArrayNote note) throws IOException {
    calls.run(
        () ->
            lockspace.writeNote(
                NOTE, note.toBuilder().setFormat(NOTE_FORMAT).build().toByteArray()));
  }

  @Override
  public Peer self() {
    return self;
  }

  @Override
  public List<Peer> peers() {
    return peersIn(lockspace.membership());
  }

  @Override
  public boolean isStillMember() {
    try {
      calls.call(lockspace::refreshMembership);
      return !incarnation.isOver();
    } catch (IOException _) {
      return false;
    }
  }

  @Override
  public Set<Long> knownKeys() throws IOException {
    // In this order: a node is vouched for before it is purged.
    var keys = new HashSet<Long>();
    peersIn(calls.call(lockspace::refreshMembership)).forEach(peer -> keys.add(peer.key()));
    keys.addAll(calls.call(vouched::keys));
    keys.add(self.key());
    return keys;
  }

  @Override
  public Set<Long> partlyFencedKeys() throws IOException {
    return Set.copyOf(calls.call(partlyFenced::keys));
  }

  @Override
  public void fencedEverywhere(Set<Long> keys) throws IOException {
    if (!keys.isEmpty()) {
      calls.run(() -> partlyFenced.removeAll(keys));
    }
  }

  @Override
  public void outlive(long key) throws IOException {
    calls.run(() -> outlived.add(key));
  }

  @Override
  public Set<Long> outlivedKeys() throws IOException {
    return Set.copyOf(calls.call(outlived::keys));
  }

  @Override
  public void onDeparture(Runnable action) {
    watch.onDeparture(action);
  }

  @Override
  public Lease lease() {
    return lease;
  }

  @Override
  public Clock clock() {
    return incarnation.clock();
  }

  private List<Peer> peersIn(Membership members) {
    return Stream.concat(
            members.live().stream().filter(this::isPeer).map(member -> Peer.of(member, false)),
            members.lost().stream().filter(this::isPeer).map(member -> Peer.of(member, true)))
        .toList();
  }

  private boolean isPeer(Member member) {
    return member.incarnation() != self.incarnation();
  }

  private DlmLock bitmapLock(int number) {
    return lockspace.lock(String.format(Locale.ROOT, "%s%04d", BITMAP, number));
  }
}
