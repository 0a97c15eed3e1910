package dev.craid.raid.member;

import java.util.function.BooleanSupplier;

/**
 * This node's right to start requests on the members. In a cluster, that is its lease.
 *
 * @param valid can turn true again until the permit is lost
 * @param lost is final
 */
public record IoPermit(BooleanSupplier valid, BooleanSupplier lost) {
  /** For members that no node runs. */
  public static final IoPermit ALWAYS = new IoPermit(() -> true, () -> false);

  public boolean isValid() {
    return valid.getAsBoolean();
  }

  public boolean isLost() {
    return lost.getAsBoolean();
  }
}
