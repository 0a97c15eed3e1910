package dev.craid.raid.layout;

import java.util.List;

/** The roles of one stripe's chunks. Data chunks are numbered in the array's order. */
public final class Stripe {
  private static final int NONE = -1;

  private final Rotation rotation;
  private final int raidDisks;
  private final int dataDisks;
  private final int ring;
  private final int p;
  private final int q;

  Stripe(Rotation rotation, int raidDisks, int parityDisks, long number) {
    this.rotation = rotation;
    this.raidDisks = raidDisks;
    dataDisks = raidDisks - parityDisks;
    ring = rotation.keepsQLast() ? raidDisks - 1 : raidDisks;
    p = rotation.parityRole(number, ring, dataDisks);
    if (parityDisks == 1) {
      q = NONE;
    } else if (rotation.keepsQLast()) {
      q = raidDisks - 1;
    } else {
      q = Math.floorMod(rotation == Rotation.DDF_N_CONTINUE ? p - 1 : p + 1, ring);
    }
  }

  public int raidDisks() {
    return raidDisks;
  }

  public int dataDisks() {
    return dataDisks;
  }

  public int p() {
    return p;
  }

  public boolean hasQ() {
    return q != NONE;
  }

  public int q() {
    return q;
  }

  /** P's role, and then Q's if there is one. */
  public List<Integer> parityRoles() {
    return hasQ() ? List.of(p, q) : List.of(p);
  }

  public int dataRole(int index) {
    if (rotation.dataFollowsParity()) {
      int first = q == (p + 1) % ring && !rotation.keepsQLast() ? p + 2 : p + 1;
      return (first + index) % ring;
    }
    int role = index >= Math.min(p, hasQ() ? q : p) ? index + 1 : index;
    return hasQ() && role >= Math.max(p, q) ? role + 1 : role;
  }

  /** The power of the field's generator by which Q weighs a role that holds data. */
  public int exponent(int role) {
    if (rotation.isDdf()) {
      return role;
    }
    int place = Math.floorMod(role - q - 1, raidDisks);
    return Math.floorMod(p - q - 1, raidDisks) < place ? place - 1 : place;
  }
}
