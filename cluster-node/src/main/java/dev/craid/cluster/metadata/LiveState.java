package dev.craid.cluster.metadata;

import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.IoPermit;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberWatch;
import dev.craid.raid.member.Roster;
import dev.craid.raid.path.DataPath;
import dev.craid.raid.path.PathHost;
import dev.craid.raid.path.PathState;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * The one writer of an array's {@link ArrayView}, and so of the data path's state. No method blocks
 * for long.
 */
public final class LiveState {
  private final IoPermit permit;
  private final Clock clock;

  private final List<BiConsumer<ArrayView, ArrayView>> watchers = new CopyOnWriteArrayList<>();
  private final Map<Integer, ArrayView.SlotState> slots = new HashMap<>();
  private final Set<MemberDisk> suspects = new HashSet<>();
  private Roster roster;
  private WriteIntentBitmap bitmap;
  private ArrayNote note;
  private boolean agreed;
  private long departures = 1;
  private long recoveredDepartures;
  private volatile @Nullable Outlet outlet;
  private volatile @Nullable MemberWatch memberWatch;
  private volatile ArrayView view;

  private record Outlet(DataPath path, PathHost host) {}

  /** Starts with writes held, until a recovery has run. */
  public LiveState(
      Roster roster, WriteIntentBitmap bitmap, ArrayNote note, IoPermit permit, Clock clock) {
    this.clock = clock;
    this.roster = roster;
    this.bitmap = bitmap;
    this.note = note;
    this.permit = permit;
    view = new ArrayView(roster, bitmap, note, Map.of(), Set.of(), false, false);
  }

  public ArrayView view() {
    return view;
  }

  /** For how long this node has reached too few members to run the array, if it does now. */
  public Optional<Duration> cutOffFor() {
    return Optional.ofNullable(memberWatch).flatMap(MemberWatch::cutOffFor);
  }

  /** Starts the watch, and keeps all members of the roster under it. */
  synchronized void watchMembers(MemberWatch watch) {
    memberWatch = watch;
    watch.watch(roster);
    watch((_, after) -> watch.watch(after.roster()));
    watch.start();
  }

  public Clock clock() {
    return clock;
  }

  public Roster roster() {
    return view.roster();
  }

  /** The watcher gets the view before and after each change, in order. It must not block. */
  public void watch(BiConsumer<ArrayView, ArrayView> watcher) {
    watchers.add(watcher);
  }

  public void unwatch(BiConsumer<ArrayView, ArrayView> watcher) {
    watchers.remove(watcher);
  }

  public synchronized void serve(DataPath path, PathHost host) {
    outlet = new Outlet(path, host);
    publish();
  }

  /** The present view, as a data path sees it. */
  public PathState pathState(PathHost host) {
    ArrayView now = view;
    return new PathState(
        now.roster(),
        now.bitmap(),
        permit,
        host,
        new PathState.Conditions(
            now.suspended(),
            now.suspects(),
            now.writesHeld(),
            now.resyncPendingAnywhere(),
            now.copiesAreEqual()),
        new PathState.Caching(now.stripeCacheBytes(), now.writesBack()));
  }

  public boolean isServing() {
    return outlet != null;
  }

  /** Clients wait from now on. */
  public synchronized void stopServing() {
    Outlet served = outlet;
    if (served != null) {
      outlet = null;
      served.path().publish(null);
    }
  }

  /** Waits for the writes in the range that started under an earlier view. */
  public void drain(Extent range) throws IOException {
    Outlet served = outlet;
    if (served != null && !range.isEmpty()) {
      served.path().drain(range);
    }
  }

  public void writeOut() throws IOException {
    Outlet served = outlet;
    if (served != null) {
      served.path().writeOut();
    }
  }

  /** For a clean leave, once the clients are gone. */
  public void settle() throws IOException {
    Outlet served = outlet;
    if (served != null) {
      served.path().settle();
    }
  }

  public long requestCount() {
    Outlet served = outlet;
    return served == null ? 0 : served.path().requestCount();
  }

  /** Holds writes until {@link #agree} if they would now go to other members or another slot. */
  synchronized void setRoster(Roster next, WriteIntentBitmap nextBitmap) {
    if (!disks(next.writable()).equals(disks(roster.writable()))
        || !disks(next.inSync()).containsAll(disks(roster.inSync()))
        || !nextBitmap.equals(bitmap)) {
      agreed = false;
    }
    roster = next;
    bitmap = nextBitmap;
    suspects.retainAll(disks(next.members()));
    publish();
  }

  public synchronized void holdWrites() {
    agreed = false;
    publish();
  }

  synchronized void agree() {
    agreed = true;
    publish();
  }

  synchronized void setNote(ArrayNote next) {
    note = next;
    publish();
  }

  synchronized void setSuspect(MemberDisk disk, boolean suspect) {
    boolean listed = suspect && roster.on(disk).isPresent();
    if (listed ? suspects.add(disk) : suspects.remove(disk)) {
      publish();
    }
  }

  public synchronized void setSlot(int slot, Peer holder, SyncInfo sync) {
    slots.put(slot, new ArrayView.SlotState(holder, sync));
    publish();
  }

  /** Only once the slot's bits have been taken over. */
  public synchronized void forgetSlot(int slot) {
    if (slots.remove(slot) != null) {
      publish();
    }
  }

  /** Stops the balancing of reads until a recovery that starts after this has ended. */
  public synchronized void expectRecovery() {
    departures++;
    publish();
  }

  /** Take this before a recovery, and give it to {@link #recovered} afterwards. */
  public synchronized long departures() {
    return departures;
  }

  public synchronized void recovered(long departuresAtStart) {
    recoveredDepartures = Math.max(recoveredDepartures, departuresAtStart);
    publish();
  }

  static Set<MemberDisk> disks(List<Member> members) {
    return members.stream().map(Member::disk).collect(Collectors.toUnmodifiableSet());
  }

  private void publish() {
    ArrayView before = view;
    var after =
        new ArrayView(
            roster,
            bitmap,
            note,
            Map.copyOf(slots),
            Set.copyOf(suspects),
            agreed,
            recoveredDepartures == departures);
    view = after;
    Outlet served = outlet;
    if (served != null) {
      served.path().publish(pathState(served.host()));
    }
    watchers.forEach(watcher -> watcher.accept(before, after));
  }
}
