package dev.craid.disk.iscsi;

import java.io.IOException;
import java.time.Duration;
import java.util.Set;

/** Waits until the commands that a target has already accepted have ended. */
interface Drain {
  static Drain of(Lun lun, Dialer dialer, String address, Duration limit) {
    return lun.family() == Lun.Family.LIO
        ? new LoginDrain(dialer, address, lun.blockBytes(), limit)
        : new CommandDrain(lun.family() == Lun.Family.TGT, limit);
  }

  /** Learns what it needs to know of these keys while they are still listed. */
  void note(Link link, Set<Long> keys) throws IOException;

  /** After a login has replaced this opener's last session. False if it takes too long. */
  boolean ownCommands(Link link) throws IOException;

  /** After a key was removed, perhaps by someone else. False if it takes too long. */
  boolean commandsOf(Link link, long key) throws IOException;
}
