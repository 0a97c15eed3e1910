package dev.craid.disk.iscsi;

import java.util.concurrent.ThreadLocalRandom;

/**
 * The initiator's end of an I_T nexus. A login ends any older session that has the same one.
 *
 * @param isid the session identifier, in the low 48 bits
 */
record Nexus(String name, long isid) {
  private static final long RANDOM_TYPE = 0x80L << 40;
  private static final long STABLE_PREFIX = RANDOM_TYPE | 0x637261L << 16;

  /** One that no other opener has, and that is never a stable one. */
  static Nexus random(String name) {
    return new Nexus(name, RANDOM_TYPE | ThreadLocalRandom.current().nextLong(1L << 39, 1L << 40));
  }

  /** The same for all who use the name on the LUN. Other versions rely on its value. */
  static Nexus stable(String name, int lun) {
    return new Nexus(name, STABLE_PREFIX | lun);
  }

  boolean hasNameOf(Nexus other) {
    return name.equalsIgnoreCase(other.name);
  }

  boolean isSameAs(Nexus other) {
    return hasNameOf(other) && isid == other.isid;
  }
}
