package dev.craid.disk.iscsi;

import dev.craid.disk.iscsi.Reservations.Registrant;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.OptionalLong;

/**
 * The one nexus on which an initiator name may write to a LUN of LIO.
 *
 * <p>LIO lets a session write if its name is registered, whatever its ISID. So all who register
 * under one name take turns on one ISID: each login ends the session before it, and no write of an
 * earlier user can pass under a later one's key. An opener looks through a session of its own
 * first, and never takes the seat from a user who shows signs of life.
 */
final class Seat {
  private final Dialer dialer;
  private final Nexus nexus;
  private final String wayOut;
  private volatile List<Long> staleEntries = List.of();

  Seat(Dialer dialer, IscsiAddress address, String name, IscsiOptions options) {
    this.dialer = dialer;
    nexus = Nexus.stable(name, address.lun());
    String preferred = options.initiatorNames().getFirst();
    wayOut =
        preferred.equals(name)
            ? "give each node a --name and an initiator name of its own"
            : "allow the name " + preferred + " at the target";
  }

  Nexus nexus() {
    return nexus;
  }

  /** Refuses if the name is in use. Otherwise what its earlier users left may be replaced. */
  void clear(Link look) throws IOException {
    List<Registrant> found = namesakes(look);
    List<Long> entries = found.stream().map(Registrant::entry).toList();
    long deadlineNanos = System.nanoTime() + Registration.WATCH.toNanos();
    while (found.stream().anyMatch(Seat::hasKey) && System.nanoTime() - deadlineNanos < 0) {
      Link.pause(Duration.ofMillis(100));
      found = namesakes(look);
      if (found.stream().anyMatch(other -> hasKey(other) && !entries.contains(other.entry()))) {
        throw new IOException(inUse());
      }
    }
    staleEntries = entries;
    if (found.stream().anyMatch(other -> !other.nexus().isSameAs(nexus))) {
      // Removing any one takes the right to write from all of the name, so none may stay.
      for (Registrant other : found) {
        unregister(other);
      }
    }
  }

  /** Whether another key has the seat. Its login then ended ours, and waited for our commands. */
  boolean isTaken(Link look, long key) throws IOException {
    return rivals(look, key).stream().anyMatch(other -> other.nexus().isSameAs(nexus));
  }

  /** Asked on the seat itself, the answer holds for as long as that session lasts. */
  boolean isShared(Link seated, long key) throws IOException {
    return !rivals(seated, key).isEmpty();
  }

  String inUse() {
    return "the initiator name %s is in use on this LUN, and LIO cannot fence its users apart; %s"
        .formatted(nexus.name(), wayOut);
  }

  private List<Registrant> rivals(Link link, long key) throws IOException {
    return namesakes(link).stream()
        .filter(other -> hasKey(other) && Registration.keyOf(other.entry()) != key)
        .filter(other -> !staleEntries.contains(other.entry()))
        .toList();
  }

  private List<Registrant> namesakes(Link link) throws IOException {
    return new Reservations(link)
        .registrants().stream().filter(other -> other.nexus().hasNameOf(nexus)).toList();
  }

  /** Leaves in the registrant's place, which gives running nodes time to take its reservation. */
  private void unregister(Registrant stale) throws IOException {
    Link link = dialer.logIn(stale.nexus());
    try {
      var reservations = new Reservations(link);
      if (!stale.holds()) {
        reservations.change(stale.entry(), 0);
      } else if (reservations.change(stale.entry(), Registration.VACANT)) {
        long deadlineNanos = System.nanoTime() + Registration.BEAT.multipliedBy(2).toNanos();
        while (reservations.holder().equals(OptionalLong.of(Registration.VACANT))
            && !Registration.keysOf(reservations.list()).isEmpty()
            && System.nanoTime() - deadlineNanos < 0) {
          Link.pause(Duration.ofMillis(100));
        }
        reservations.change(Registration.VACANT, 0);
      }
    } finally {
      link.logOut();
    }
  }

  private static boolean hasKey(Registrant registrant) {
    return Registration.keyOf(registrant.entry()) != 0;
  }
}
