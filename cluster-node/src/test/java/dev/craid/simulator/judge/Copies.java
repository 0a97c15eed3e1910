package dev.craid.simulator.judge;

import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.layout.Stripe;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.plan.Setup;
import java.util.Arrays;
import java.util.Optional;

/** At rest, each copy on the disks holds what clients read, and parity fits it. */
public final class Copies {
  private static final int SECTOR = Medium.SECTOR;

  private Copies() {}

  /** Describes the first difference. */
  public static Optional<String> difference(Shape shape, byte[] content) {
    Layout layout = shape.layout();
    for (int at = 0; at < content.length; at += SECTOR) {
      byte[] expected = Arrays.copyOfRange(content, at, at + SECTOR);
      for (int copy = 0; copy < layout.copies(); copy++) {
        int role = layout.role(at, copy);
        if (!holds(shape, role, layout.memberOffsetBytes(at, copy), expected)) {
          return Optional.of(
              "%s differs in sector %d of the array"
                  .formatted(shape.byRole().get(role), at / SECTOR));
        }
      }
    }
    if (layout instanceof ParityLayout parity) {
      for (long row = 0; row < Setup.MEMBER_BYTES; row += SECTOR) {
        if (!fits(shape, parity, row, content)) {
          return Optional.of(
              "parity does not fit in sector %d of the members".formatted(row / SECTOR));
        }
      }
    }
    return Optional.empty();
  }

  private static boolean fits(Shape shape, ParityLayout layout, long row, byte[] content) {
    Stripe stripe = layout.stripeAt(row);
    var p = new byte[SECTOR];
    var q = new byte[SECTOR];
    for (int index = 0; index < layout.dataDisks(); index++) {
      int from = (int) layout.dataOffsetBytes(row, index);
      int exponent = stripe.hasQ() ? stripe.exponent(stripe.dataRole(index)) : 0;
      for (int at = 0; at < SECTOR; at++) {
        p[at] ^= content[from + at];
        q[at] ^= doubled(content[from + at], exponent);
      }
    }
    return holds(shape, stripe.p(), row, p) && (!stripe.hasQ() || holds(shape, stripe.q(), row, q));
  }

  /** In raid6's field. */
  private static byte doubled(byte value, int times) {
    byte result = value;
    for (int step = 0; step < times; step++) {
      result = (byte) ((result << 1) ^ ((result >> 7) & 0x1d));
    }
    return result;
  }

  private static boolean holds(Shape shape, int role, long memberOffset, byte[] expected) {
    Medium member = shape.byRole().get(role);
    return Arrays.equals(
        member.peek(shape.dataOffsetBytes(member) + memberOffset, SECTOR), expected);
  }
}
