package dev.craid.lock;

import dev.craid.lock.Registry.View;
import dev.craid.lock.Store.Freshness;
import dev.craid.lock.state.ResourceState;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.zookeeper.Op;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Our membership of one lockspace. Thread-safe. Once it has ended, in whatever way, every call that
 * needs ZooKeeper throws {@link SessionLostException}, blocked ones too.
 */
public final class Lockspace {
  public static final int MAX_NOTE_BYTES = 256 * 1024;
  private static final Logger log = LoggerFactory.getLogger(Lockspace.class);

  private final Session session;
  private final Store store;
  private final LockspacePaths paths;
  private final Registry registry;
  private final Member self;
  private final Guard guard;
  private final Tenure tenure;
  private final Map<String, DlmLock> handles = new ConcurrentHashMap<>();

  /** Held across each read of the membership, so that the cached one never goes back in time. */
  private final Object viewMutex = new Object();

  private volatile Membership membership;

  Lockspace(Session session, Store store, LockspacePaths paths, Registry.Joined joined) {
    this.session = session;
    this.store = store;
    this.paths = paths;
    this.registry = new Registry(store, paths);
    this.self = joined.self();
    this.guard = Guard.member(paths, self.incarnation());
    this.tenure = new Tenure(session);
    this.membership = joined.view().membership();
  }

  public Member self() {
    return self;
  }

  /** False once we have left, abandoned, lost the session, or seen that peers count us as lost. */
  public boolean isMember() {
    return tenure.lasts();
  }

  /** The membership as last seen. It can be newer than what the listener has heard. */
  public Membership membership() {
    return membership;
  }

  /** The membership as of now. A return proves that we were a live member during the call. */
  public Membership refreshMembership() throws LockException, InterruptedException {
    enter();
    Membership latest = readView(Freshness.LATEST).membership();
    tenure.require();
    return latest;
  }

  /**
   * Vouches that a lost member can no longer write: releases its locks, then frees its slot. Any
   * number of members may call this, at once or again, and one can finish what another began.
   *
   * @throws LockException if the member is live
   */
  public void confirmFenced(Member lost) throws LockException, InterruptedException {
    enter();
    registry.purge(lost, guard);
    readView(Freshness.LOCAL);
  }

  /**
   * Our handle on a resource: the same object each time. It holds nothing until it is converted.
   */
  public DlmLock lock(String resource) {
    return handles.computeIfAbsent(
        resource,
        _ -> new DlmLock(store, paths, resource, self.incarnation(), tenure, this::giveUp));
  }

  /** All members' locks, by resource and slot. Each resource is read at a moment of its own. */
  public List<LockInfo> locks() throws LockException, InterruptedException {
    enter();
    var states = new LinkedHashMap<String, ResourceState>();
    for (String resource : registry.resources()) {
      var node = new ResourceNode(store, paths, resource, guard, _ -> {});
      states.put(resource, node.read(Freshness.LOCAL));
    }
    // Read last, so an owner that is missing here has released its locks since.
    List<Member> members = readView(Freshness.LOCAL).roster().members();
    var locks = new ArrayList<LockInfo>();
    states.forEach(
        (resource, state) -> {
          for (Member member : members) {
            long owner = member.incarnation();
            if (state.owners().contains(owner)) {
              locks.add(
                  new LockInfo(resource, member, state.grantedTo(owner), state.requestedBy(owner)));
            }
          }
        });
    return List.copyOf(locks);
  }

  /** The latest value of a note; empty if it was never written. */
  public byte[] readNote(String name) throws LockException, InterruptedException {
    enter();
    return store.read(paths.note(name), Freshness.LATEST).bytes.clone();
  }

  /**
   * Stores a small shared value that outlives its writer. Writers must take turns, under a lock.
   */
  public void writeNote(String name, byte[] value) throws LockException, InterruptedException {
    if (value.length > MAX_NOTE_BYTES) {
      throw new IllegalArgumentException(
          "a note holds at most " + MAX_NOTE_BYTES + " bytes, not " + value.length);
    }
    enter();
    String path = paths.note(name);
    try {
      Store.Written written;
      do {
        // Versioned, so that a straggler from a broken connection cannot undo a later write.
        Op replace = store.replace(path, store.read(path, Freshness.LATEST).version, value);
        written = store.write(guard.around(List.of(replace)));
      } while (written != Store.Written.YES);
    } catch (SessionLostException e) {
      giveUp(e);
      throw e;
    }
  }

  /**
   * Releases all our locks and our slot; peers run no recovery. A second call does nothing.
   *
   * @throws SessionLostException if it is too late for that, and peers will see us as lost
   */
  public void leave() throws LockException, InterruptedException {
    if (!tenure.end(leftReason())) {
      if (tenure.endedBecause(leftReason())) {
        return;
      }
      tenure.require();
    }
    try {
      for (DlmLock handle : handles.values()) {
        handle.releaseForLeave();
      }
      registry.leave(self);
    } catch (LockException e) {
      evictSelf();
      throw e;
    }
  }

  /**
   * Ends the membership but keeps its locks and slot, so that peers see us as lost and fence us.
   */
  public void abandon() {
    tenure.end("this member has abandoned " + this);
    evictSelf();
  }

  @Override
  public String toString() {
    return "lockspace " + Names.quote(paths.name());
  }

  void start(LockspaceListener listener, View first) throws LockException {
    Runnable endWithSession = () -> tenure.end("the ZooKeeper session has ended");
    String doorbell = paths.doorbell(self.incarnation());
    Runnable unwatchMembers;
    try {
      store.watch(doorbell, tenure.doorbell()::raise);
      unwatchMembers = store.watch(paths.members(), tenure.rosterChange()::raise);
    } catch (LockException e) {
      abandon();
      throw e;
    }
    session.lease().onLost(endWithSession);
    Thread.ofVirtual()
        .name("lockspace-events")
        .start(
            () -> {
              follow(listener, first);
              session.lease().forget(endWithSession);
              unwatchMembers.run();
              store.unwatchAll(doorbell);
            });
  }

  private void follow(LockspaceListener listener, View first) {
    var events = new RecoveryEvents(listener, first.roster().fencedCount());
    try {
      events.advanceTo(first.roster(), first.membership());
      while (true) {
        long changes = tenure.rosterChange().count();
        tenure.require();
        View view = readView(Freshness.LOCAL);
        tenure.require();
        events.advanceTo(view.roster(), view.membership());
        Thread.interrupted(); // A flag that the listener left set is not meant for us.
        tenure.rosterChange().await(changes);
      }
    } catch (LockException e) {
      giveUp(e);
    } catch (InterruptedException e) {
      giveUp(new LockException("the listener's thread was interrupted", e));
    }
    if (!session.lease().isLost() && !tenure.endedBecause(leftReason())) {
      events.announceLossOf(self, membership);
    }
  }

  private View readView(Freshness freshness) throws LockException {
    synchronized (viewMutex) {
      View view = registry.read(freshness);
      membership = view.membership();
      if (!membership.live().contains(self)) {
        tenure.end(self + " is no longer a live member of " + this);
      }
      return view;
    }
  }

  private void enter() throws LockException, InterruptedException {
    tenure.require();
    if (Thread.interrupted()) {
      throw new InterruptedException();
    }
  }

  /** A member that cannot go on must become lost, or peers would wait for its locks for ever. */
  private void giveUp(LockException cause) {
    if (tenure.lasts() && tenure.end(String.valueOf(cause.getMessage()))) {
      log.warn("giving up {}: {}", this, cause.getMessage());
      evictSelf();
    }
  }

  private void evictSelf() {
    try {
      registry.evict(self);
    } catch (SessionLostException e) {
      log.debug("our membership of {} ends with the session", this);
    } catch (LockException e) {
      log.warn("closing the session to get out of {}: {}", this, e.getMessage());
      session.close();
    }
  }

  private String leftReason() {
    return "this member has left " + this;
  }
}
