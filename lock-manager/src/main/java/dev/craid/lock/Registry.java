package dev.craid.lock;

import dev.craid.lock.Store.Freshness;
import dev.craid.lock.Store.Written;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.OptionalInt;
import org.apache.zookeeper.CreateMode;
import org.apache.zookeeper.Op;

/**
 * Changes to one lockspace's membership.
 *
 * <p>A seat and its ephemeral znode appear in one transaction, and a clean leave removes them in
 * one. So a seat without its znode is a lost member, and stays one until it is fenced. A seat goes
 * only after all of its locks, so no lock is ever without an owner.
 */
final class Registry {
  /** Below ZooKeeper's default limit of 1 MiB for a request. Only a join makes a roster grow. */
  private static final int MAX_ROSTER_BYTES = 900 * 1024;

  private static final Duration NAME_POLL = Duration.ofMillis(50);
  private static final SecureRandom RANDOM = new SecureRandom();

  /** The roster and who of it was live, at one instant. */
  record View(Roster roster, int version, Membership membership) {}

  /** A new member, and the membership right after its join. */
  record Joined(Member self, View view) {}

  private final Store store;
  private final LockspacePaths paths;

  Registry(Store store, LockspacePaths paths) {
    this.store = store;
    this.paths = paths;
  }

  View read(Freshness freshness) throws LockException {
    while (true) {
      Store.Data data = store.read(paths.members(), freshness);
      Store.Children children = store.children(paths.members(), Freshness.LOCAL);
      if (children.dataVersion() == data.version) {
        Roster roster =
            data.version == Store.ABSENT
                ? Roster.EMPTY
                : Format.decodeRoster(paths.members(), data.bytes);
        var live = new ArrayList<Member>();
        var lost = new ArrayList<Member>();
        for (Member member : roster.members()) {
          boolean isLive = children.names().contains(LockspacePaths.id(member.incarnation()));
          (isLive ? live : lost).add(member);
        }
        return new View(roster, data.version, new Membership(live, lost));
      }
    }
  }

  Joined join(String name, byte[] info, int maxSlots, Duration sessionTimeout)
      throws LockException, InterruptedException {
    long incarnation = RANDOM.nextLong(1, Long.MAX_VALUE);
    while (true) {
      View view = awaitNameFree(name);
      if (view.version() == Store.ABSENT) {
        createLockspace();
        continue;
      }
      var self = new Member(name, freeSlot(view, maxSlots), incarnation, info);
      Roster roster = view.roster().joined(new Roster.Seat(self, sessionTimeout));
      if (seat(self, roster, view.version())) {
        List<Member> lost = view.membership().lost();
        List<Member> live = roster.members().stream().filter(m -> !lost.contains(m)).toList();
        return new Joined(self, new View(roster, view.version() + 1, new Membership(live, lost)));
      }
    }
  }

  /** Frees the slot of a member that has released its locks. */
  void leave(Member self) throws LockException {
    var guard = Guard.member(paths, self.incarnation());
    View view = read(Freshness.LOCAL);
    while (view.roster().members().contains(self)) {
      List<Op> ops =
          List.of(
              Op.setData(paths.members(), Format.encode(view.roster().left(self)), view.version()),
              Op.delete(paths.doorbell(self.incarnation()), -1),
              Op.delete(paths.live(self.incarnation()), -1));
      if (store.write(guard.around(ops)) == Written.YES) {
        return;
      }
      view = read(Freshness.LATEST);
    }
  }

  /** Makes a member lost, if it is still live. */
  void evict(Member member) throws LockException {
    List<Op> delete = List.of(Op.delete(paths.live(member.incarnation()), -1));
    Written written;
    do {
      written = store.write(delete);
    } while (written == Written.UNKNOWN);
  }

  /** Each step can be repeated or raced, and a lost member can add no lock behind the sweep. */
  void purge(Member lost, Guard guard) throws LockException {
    View view = read(Freshness.LATEST);
    if (view.membership().live().contains(lost)) {
      throw new LockException(
          "%s is a live member of lockspace %s: only a lost member can be confirmed as fenced"
              .formatted(lost, Names.quote(paths.name())));
    }
    if (!view.membership().lost().contains(lost)) {
      return;
    }
    for (String resource : resources()) {
      var node = new ResourceNode(store, paths, resource, guard, _ -> {});
      node.update(state -> state.purge(lost.incarnation()));
    }
    while (view.membership().lost().contains(lost)) {
      byte[] roster = Format.encode(view.roster().fenced(lost));
      List<Op> ops =
          List.of(
              Op.setData(paths.members(), roster, view.version()),
              Op.delete(paths.doorbell(lost.incarnation()), -1));
      if (store.write(guard.around(ops)) == Written.YES) {
        return;
      }
      view = read(Freshness.LATEST);
    }
  }

  /** The names of all resources that were ever locked, sorted. */
  List<String> resources() throws LockException {
    return store.children(paths.resources(), Freshness.LATEST).names().stream()
        .map(Names::unescape)
        .sorted()
        .toList();
  }

  /** Returns false if the roster changed first. */
  private boolean seat(Member self, Roster roster, int version) throws LockException {
    byte[] data = Format.encode(roster);
    if (data.length > MAX_ROSTER_BYTES) {
      throw new LockException(
          "the member list of lockspace %s would exceed %d bytes: use fewer members or less info"
              .formatted(Names.quote(paths.name()), MAX_ROSTER_BYTES));
    }
    List<Op> ops =
        List.of(
            Op.setData(paths.members(), data, version),
            store.create(paths.doorbell(self.incarnation()), Store.NO_DATA, CreateMode.PERSISTENT),
            store.create(paths.live(self.incarnation()), Store.NO_DATA, CreateMode.EPHEMERAL));
    Written written = store.write(ops);
    if (written != Written.UNKNOWN) {
      return written == Written.YES;
    }
    // Once one copy is answered the version has moved on, and no straggler can land.
    while (written == Written.UNKNOWN) {
      written = store.write(ops);
    }
    return read(Freshness.LATEST).roster().members().contains(self);
  }

  private void createLockspace() throws LockException {
    var ops = new ArrayList<Op>();
    for (String path : paths.skeleton()) {
      byte[] data = path.equals(paths.members()) ? Format.encode(Roster.EMPTY) : Store.NO_DATA;
      ops.add(store.create(path, data, CreateMode.PERSISTENT));
    }
    if (store.write(ops) == Written.CONFLICT && read(Freshness.LATEST).version() == Store.ABSENT) {
      throw new LockException(
          "znode %s exists but is no lockspace: delete it or use another root path"
              .formatted(paths.base()));
    }
  }

  /**
   * A killed process looks live until its session expires, up to half a timeout late. A restart of
   * ZooKeeper, or a new leader, gives that session its whole timeout again. Either one breaks our
   * connection, so the wait starts over with each break.
   */
  private View awaitNameFree(String name) throws LockException, InterruptedException {
    long startNanos = System.nanoTime();
    long connectionChanges = store.connectionChanges();
    while (true) {
      View view = read(Freshness.LATEST);
      if (connectionChanges != store.connectionChanges()) {
        connectionChanges = store.connectionChanges();
        startNanos = System.nanoTime();
      }
      Optional<Roster.Seat> namesake =
          view.roster().seats().stream()
              .filter(seat -> seat.member().name().equals(name))
              .filter(seat -> view.membership().live().contains(seat.member()))
              .findAny();
      if (namesake.isEmpty()) {
        return view;
      }
      Duration patience = namesake.get().sessionTimeout().multipliedBy(3).dividedBy(2);
      if (System.nanoTime() - startNanos > patience.plusSeconds(1).toNanos()) {
        throw new NameInUseException(
            "a running node is already named %s in lockspace %s: stop it or choose another name"
                .formatted(Names.quote(name), Names.quote(paths.name())));
      }
      Thread.sleep(NAME_POLL);
    }
  }

  private int freeSlot(View view, int maxSlots) throws NoFreeSlotException {
    OptionalInt slot = view.roster().lowestFreeSlot(maxSlots);
    if (slot.isPresent()) {
      return slot.getAsInt();
    }
    Membership membership = view.membership();
    String wayOut =
        membership.lost().isEmpty()
            ? "stop a node or add slots"
            : "fence the lost " + membership.lost();
    throw new NoFreeSlotException(
        "all %d slots of lockspace %s are taken: %s"
            .formatted(maxSlots, Names.quote(paths.name()), wayOut),
        membership);
  }
}
