package dev.craid.disk.iscsi;

import dev.craid.disk.FencedException;
import dev.craid.disk.iscsi.Reservations.Listing;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * One opener's key on one LUN.
 *
 * <ul>
 *   <li>The entry on the LUN is the key plus a two-bit counter on top. Its holder steps the counter
 *       every second, which shows others that it lives, and fails if it was preempted.
 *   <li>No write is sent on a login until membership was confirmed after registering on it.
 *       Eviction starts only after membership ends, so it finds every entry that can write.
 *   <li>While a write can land, some key is listed. Whoever removes a key and cannot drain the
 *       target leaves its own, so that the LUN's next user has one to evict, and drains too.
 *   <li>The reservation never lapses while a key is listed: a holder that leaves turns its entry
 *       into {@link #VACANT}, and another takes the reservation from that in one step.
 * </ul>
 */
final class Registration {
  static final Duration BEAT = Duration.ofSeconds(1);

  /** An entry that stands still for this long counts as stale. */
  static final Duration WATCH = BEAT.multipliedBy(4);

  static final long VACANT = 3L << 62;
  private static final long STEP = 1L << 62;
  private static final int MAX_ATTEMPTS = 32;

  /** Asks whether this incarnation is still a member of its cluster. */
  interface Membership {
    boolean confirm() throws IOException;
  }

  private final String address;
  private final Lun lun;
  private final Drain drain;
  private final @Nullable Seat seat;
  private final long key;
  private final Membership membership;
  private final Set<Long> undrainedKeys = ConcurrentHashMap.newKeySet();
  private long entry;
  private @Nullable Link registeredOn;
  private @Nullable Link establishedOn;
  private @Nullable Listing lastSeen;
  private boolean predecessorMayWrite;
  private volatile boolean wasEstablished;

  Registration(
      String address, Lun lun, Drain drain, @Nullable Seat seat, long key, Membership membership) {
    if (key <= 0 || key >= STEP) {
      throw new IllegalArgumentException("a key must be positive and below 2^62: " + key);
    }
    this.address = address;
    this.lun = lun;
    this.drain = drain;
    this.seat = seat;
    this.key = key;
    this.membership = membership;
  }

  long key() {
    return key;
  }

  /** Until then, a notice of preemption may be meant for an earlier user of the initiator name. */
  boolean wasEstablished() {
    return wasEstablished;
  }

  static long keyOf(long entry) {
    return entry & (STEP - 1);
  }

  static Set<Long> keysOf(Listing listing) {
    return listing.entries().stream()
        .map(Registration::keyOf)
        .filter(key -> key != 0)
        .collect(Collectors.toUnmodifiableSet());
  }

  /**
   * Earns a login the right to write. Returns true if the key had outlasted the previous login,
   * which shows that the target has not restarted.
   */
  synchronized boolean establish(Link link) throws IOException {
    if (link.equals(establishedOn)) {
      return true;
    }
    confirmMembership();
    if (!lun.reservations()) {
      establishedOn = link;
      wasEstablished = true;
      return false;
    }
    if (seat != null && seat.isShared(link, key)) {
      throw wasEstablished ? preempted() : new IOException(seat.inUse());
    }
    var reservations = new Reservations(link);
    Listing before = reservations.list();
    boolean listed = keysOf(before).contains(key);
    if (lastSeen == null) {
      predecessorMayWrite |= listed; // An earlier opener with this key could not leave.
    } else if ((wasEstablished && link.connection().wasPreempted())
        || (!listed && takenOver(lastSeen, before))) {
      throw preempted();
    }
    drain.note(link, keysOf(before));
    reservations.holder(); // Refuses a foreign kind of reservation before anything is changed.
    entry = key;
    for (int i = 0; i < 3 && before.entries().contains(entry); i++) {
      entry += STEP; // Differ from our older entries, so as to preempt only them.
    }
    registeredOn = link;
    reservations.register(entry);
    confirmMembership();
    remove(reservations, key);
    keepUp(link);
    link.connection().forgetPreemption(); // The next step fails if it was meant for us.
    requireListedHolder(reservations);
    if (predecessorMayWrite && !drain.commandsOf(link, key)) {
      throw new IOException("the target has not finished the writes of an earlier login");
    }
    predecessorMayWrite = false;
    establishedOn = link;
    wasEstablished = true;
    return listed;
  }

  /** Shows that this opener lives, and restores the reservation if it needs that. */
  synchronized void beat(Link link) throws IOException {
    if (lun.reservations() && link.equals(establishedOn)) {
      keepUp(link);
    }
  }

  /** Returns whether the victim is unregistered, and its accepted commands have ended. */
  boolean evict(Link link, long victim) throws IOException {
    preempt(link, victim);
    // Even if the key was gone: whoever removed it may not have drained yet.
    boolean drained = drain.commandsOf(link, victim);
    if (drained) {
      undrainedKeys.remove(victim);
    }
    return drained;
  }

  /** Leaves the LUN reserved, and the victim unregistered. Its accepted commands may still run. */
  private synchronized void preempt(Link link, long victim) throws IOException {
    establish(link);
    undrainedKeys.add(victim);
    var reservations = new Reservations(link);
    drain.note(link, Set.of(victim));
    remove(reservations, victim);
    keepUp(link);
  }

  /** Removes the key, once none of its writes can land. The last to leave releases the LUN. */
  synchronized void leave(Link link, boolean fenced) throws IOException {
    if (!link.equals(registeredOn) || predecessorMayWrite || !undrainedKeys.isEmpty()) {
      return;
    }
    registeredOn = null;
    establishedOn = null;
    var reservations = new Reservations(link);
    boolean holding = reservations.holder().equals(OptionalLong.of(entry));
    if (!reservations.change(entry, holding ? VACANT : 0) || fenced) {
      return;
    }
    // Looking only after our own change means that of two who leave at once, one sees no key.
    Listing left = reservations.list();
    if (keysOf(left).isEmpty() && left.entries().contains(VACANT)) {
      if (!holding) {
        reservations.register(VACANT);
        reservations.preempt(VACANT, VACANT, false);
      }
      reservations.change(VACANT, 0);
    }
  }

  private void keepUp(Link link) throws IOException {
    var reservations = new Reservations(link);
    step(reservations);
    reserve(reservations);
    Listing seen = reservations.list();
    lastSeen = seen;
    drain.note(link, keysOf(seen));
  }

  private void step(Reservations reservations) throws IOException {
    if (!reservations.change(entry, entry + STEP)) {
      throw preempted();
    }
    entry += STEP;
  }

  private void reserve(Reservations reservations) throws IOException {
    for (int attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      OptionalLong holder = reservations.holder();
      if (holder.isPresent() && holder.getAsLong() != VACANT) {
        return;
      }
      if (holder.isEmpty()
          ? reservations.reserve(entry)
          : reservations.preempt(entry, VACANT, false)) {
        return;
      }
      requireRegistered(reservations);
    }
    throw new IOException("the LUN does not grant a reservation");
  }

  /** Preempts every entry of the key but our own. A live victim's entry changes under us. */
  private void remove(Reservations reservations, long victim) throws IOException {
    for (int attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      List<Long> entries = new ArrayList<>(reservations.list().entries());
      entries.remove(Long.valueOf(entry));
      entries.removeIf(other -> keyOf(other) != victim);
      if (entries.isEmpty()) {
        return;
      }
      if (!reservations.preempt(entry, entries.getFirst(), lun.aborts())) {
        requireRegistered(reservations);
      }
    }
    throw new IOException("the LUN does not give up the reservation key %x".formatted(victim));
  }

  /** Catches a target whose reservation does not follow its holder's change of entry. */
  private void requireListedHolder(Reservations reservations) throws IOException {
    step(reservations);
    Listing before = reservations.list();
    OptionalLong holder = reservations.holder();
    if (holder.isPresent()
        && !before.entries().contains(holder.getAsLong())
        && before.equals(reservations.list())) {
      throw new IOException("the target's persistent reservations are faulty; use another target");
    }
  }

  private void requireRegistered(Reservations reservations) throws IOException {
    if (!reservations.change(entry, entry)) {
      throw preempted();
    }
  }

  /**
   * Tells preemption by users of another ZooKeeper, which ours cannot know of, from a restart. A
   * restart sets the generation back, and those who return after it are keys that we know.
   */
  private static boolean takenOver(Listing then, Listing now) {
    return now.generation() - then.generation() >= 2
        && Collections.disjoint(keysOf(then), keysOf(now));
  }

  private void confirmMembership() throws IOException {
    if (!membership.confirm()) {
      throw new FencedException(address + ": fenced, as this node is no longer a cluster member");
    }
  }

  FencedException preempted() {
    return new FencedException(address + ": fenced, as this node's reservation key was preempted");
  }
}
