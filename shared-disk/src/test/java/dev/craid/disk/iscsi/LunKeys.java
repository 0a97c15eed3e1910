package dev.craid.disk.iscsi;

import dev.craid.disk.IoLoops;
import java.io.IOException;
import java.util.Set;

/** A LUN's reservation keys, and the one that holds it, as an onlooker reads them. */
public record LunKeys(Set<Long> all, long holder) {
  public static LunKeys read(String url, String initiator) throws IOException {
    try (var loops = new IoLoops(1, IoLoops.Transport.NIO)) {
      Link link =
          new Dialer(loops, loops.control(), IscsiAddress.parse(url), Bench.OPTIONS)
              .logIn(Nexus.random(initiator));
      var reservations = new Reservations(link);
      var keys =
          new LunKeys(
              Registration.keysOf(reservations.list()),
              Registration.keyOf(reservations.holder().orElse(0)));
      link.logOut();
      return keys;
    }
  }
}
