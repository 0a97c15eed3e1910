package dev.craid.lock;

import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/** One stay of one node in a lockspace. Immutable. */
public final class Member {
  private final String name;
  private final int slot;
  private final long incarnation;
  private final byte[] info;

  public Member(String name, int slot, long incarnation, byte[] info) {
    this.name = name;
    this.slot = slot;
    this.incarnation = incarnation;
    this.info = info.clone();
  }

  public String name() {
    return name;
  }

  /** The lowest slot that was free at the join, counted from 0. */
  public int slot() {
    return slot;
  }

  /** Positive and random, so it is not repeated even after ZooKeeper is wiped. It has no order. */
  public long incarnation() {
    return incarnation;
  }

  /** A copy of what the node said about itself at the join, such as how to fence it. */
  public byte[] info() {
    return info.clone();
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Member that
        && incarnation == that.incarnation
        && slot == that.slot
        && name.equals(that.name)
        && Arrays.equals(info, that.info);
  }

  @Override
  public int hashCode() {
    return Long.hashCode(incarnation);
  }

  @Override
  public String toString() {
    return Names.quote(name) + " (slot " + slot + ")";
  }
}
