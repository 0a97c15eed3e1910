package dev.craid.raid.parity.math;

/** Single elements of Q's field. */
final class Galois {
  /** What replaces the bit that a doubling pushes out. */
  static final int REDUCTION = 0x1d;

  private static final int ORDER = 255;
  private static final int[] POWERS = new int[ORDER];
  private static final int[] LOGS = new int[ORDER + 1];

  static {
    int value = 1;
    for (int exponent = 0; exponent < ORDER; exponent++) {
      POWERS[exponent] = value;
      LOGS[value] = exponent;
      value = (value << 1 & 0xff) ^ (value >> 7) * REDUCTION;
    }
  }

  private Galois() {}

  static int power(int exponent) {
    return POWERS[Math.floorMod(exponent, ORDER)];
  }

  /** The exponent of the quotient of two elements, neither of them zero. */
  static int logOfQuotient(int dividend, int divisor) {
    return Math.floorMod(LOGS[dividend] - LOGS[divisor], ORDER);
  }

  static int divide(int dividend, int divisor) {
    return power(logOfQuotient(dividend, divisor));
  }
}
