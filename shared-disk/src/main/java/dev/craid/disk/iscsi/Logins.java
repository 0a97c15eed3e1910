package dev.craid.disk.iscsi;

import java.io.IOException;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * One opener's logins after its first. Each ends the opener's session before it, and leads to the
 * same disk as the first did. Nothing is changed on a LUN until that is known.
 */
final class Logins {
  private final Dialer dialer;
  private final Nexus own;
  private final Lun lun;
  private final @Nullable Seat seat;
  private volatile @Nullable Label label;

  Logins(Dialer dialer, Dialer.Opened first, IscsiAddress address, IscsiOptions options) {
    this.dialer = dialer;
    own = first.link().nexus();
    lun = first.lun();
    seat =
        lun.family() == Lun.Family.LIO && lun.reservations()
            ? new Seat(dialer, address, own.name(), options)
            : null;
  }

  /** Where the opener must be to register. Null if anywhere will do. */
  @Nullable Seat seat() {
    return seat;
  }

  void recogniseBy(Link link, Label expected) throws IOException {
    expected.requireOn(link, lun.blockBytes());
    label = expected;
  }

  /** Empty if another key has taken the seat, and so has drained this opener's commands. */
  Optional<Link> next(@Nullable Registration registration) throws IOException {
    Link link = logIn(own);
    if (seat == null || registration == null) {
      return Optional.of(link);
    }
    try {
      if (registration.wasEstablished() && seat.isTaken(link, registration.key())) {
        return Optional.empty();
      }
    } finally {
      link.logOut();
    }
    Link seated = logIn(seat.nexus());
    seated.connection().inheritPreemption(link.connection());
    return Optional.of(seated);
  }

  private Link logIn(Nexus nexus) throws IOException {
    Link link = dialer.logIn(nexus);
    try {
      Lun found = Lun.probe(link, false);
      if (!found.identity().equals(lun.identity()) || found.blockBytes() != lun.blockBytes()) {
        throw new IOException(Label.STRANGER);
      }
      Label expected = label;
      if (expected != null) {
        expected.requireOn(link, lun.blockBytes());
      }
      if (found.reservations() != lun.reservations()
          || found.transferBytes() < lun.transferBytes()) {
        throw new IOException("the LUN's abilities have changed");
      }
      return link;
    } catch (IOException e) {
      link.abort(e);
      throw e;
    }
  }
}
