package dev.craid.raid.parity.math;

import dev.craid.raid.layout.Stripe;
import io.netty.buffer.ByteBuf;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.OptionalInt;
import java.util.stream.IntStream;

/** Computes a row's parity, and its lost blocks from that. */
public final class Parity {
  private static final Kernels KERNELS = Kernels.best();

  private Parity() {}

  /** Gives the row new parity blocks. Data that it lacks counts as zeros. */
  public static void generate(Row row) {
    Stripe stripe = row.stripe;
    long p = addressOf(row.allocate(stripe.p()));
    int[] roles = row.dataRoles().filter(row::has).toArray();
    if (!stripe.hasQ()) {
      KERNELS.xor(
          IntStream.of(roles).mapToLong(role -> addressOf(row.get(role))).toArray(),
          p,
          row.lengthBytes);
      return;
    }
    var sources = new long[IntStream.of(roles).map(stripe::exponent).max().orElse(0) + 1];
    for (int role : roles) {
      sources[stripe.exponent(role)] = addressOf(row.get(role));
    }
    KERNELS.syndrome(sources, p, addressOf(row.allocate(stripe.q())), row.lengthBytes);
  }

  /** The target, which may be one of the sources, becomes their XOR. */
  public static void xor(List<ByteBuf> sources, ByteBuf target) {
    if (sources.stream().anyMatch(source -> source.capacity() != target.capacity())) {
      throw new IllegalArgumentException("blocks of different lengths");
    }
    KERNELS.xor(
        sources.stream().mapToLong(Parity::addressOf).toArray(),
        addressOf(target),
        target.capacity());
  }

  /** Fills in the blocks that the row lacks, which are no more than it has parity for. */
  public static void complete(Row row) {
    int[] lost = row.dataRoles().filter(role -> !row.has(role)).toArray();
    if (lost.length > 0) {
      try (Row difference = difference(row)) {
        recover(row, difference, lost);
      }
    }
    if (!row.stripe.parityRoles().stream().allMatch(row::has)) {
      try (Row fresh = regenerated(row)) {
        row.stripe.parityRoles().stream()
            .filter(role -> !row.has(role))
            .forEach(role -> row.share(role, fresh));
      }
    }
  }

  /** The row's data, with the parity that it should have. */
  public static Row regenerated(Row row) {
    Row fresh = row.blank();
    row.dataRoles().filter(row::has).forEach(role -> fresh.share(role, row));
    generate(fresh);
    return fresh;
  }

  /** As {@link #regenerated}, with the row's own parity XORed in: zeros where that is right. */
  public static Row difference(Row row) {
    Row difference = regenerated(row);
    for (int role : row.stripe.parityRoles()) {
      if (row.has(role)) {
        xor(List.of(difference.get(role), row.get(role)), difference.get(role));
      }
    }
    return difference;
  }

  /** The one data role whose error explains how both P and Q differ in a range, if there is one. */
  public static OptionalInt culprit(Row difference, int start, int end) {
    Stripe stripe = difference.stripe;
    int exponent = -1;
    for (int at = start; at < end; at++) {
      int p = difference.get(stripe.p()).getUnsignedByte(at);
      int q = difference.get(stripe.q()).getUnsignedByte(at);
      if (p == 0 && q == 0) {
        continue;
      }
      if (p == 0 || q == 0 || (exponent >= 0 && exponent != Galois.logOfQuotient(q, p))) {
        return OptionalInt.empty();
      }
      exponent = Galois.logOfQuotient(q, p);
    }
    int found = exponent;
    return difference.dataRoles().filter(role -> stripe.exponent(role) == found).findFirst();
  }

  private static void recover(Row row, Row difference, int[] lost) {
    Stripe stripe = row.stripe;
    if (lost.length == 1 && row.has(stripe.p())) {
      row.put(lost[0], difference.get(stripe.p()).retain());
      return;
    }
    if (!stripe.hasQ() || !row.has(stripe.q()) || lost.length > (row.has(stripe.p()) ? 2 : 1)) {
      throw new IllegalArgumentException("too many blocks are lost");
    }
    long p = addressOf(difference.get(stripe.p()));
    long q = addressOf(difference.get(stripe.q()));
    int weight = Galois.power(stripe.exponent(lost[0]));
    ByteBuf first = row.allocate(lost[0]);
    if (lost.length == 1) {
      KERNELS.combine(Galois.divide(1, weight), q, 0, p, addressOf(first), row.lengthBytes);
      return;
    }
    // P is x + y, and Q is ax + by. So x is (Q + bP) / (a + b).
    int other = Galois.power(stripe.exponent(lost[1]));
    KERNELS.combine(
        Galois.divide(1, weight ^ other),
        q,
        Galois.divide(other, weight ^ other),
        p,
        addressOf(first),
        row.lengthBytes);
    xor(List.of(difference.get(stripe.p()), first), row.allocate(lost[1]));
  }

  private static long addressOf(ByteBuf block) {
    if (block.refCnt() == 0 || block.capacity() % 512 != 0) {
      throw new IllegalArgumentException(block + " is not a live buffer of whole sectors");
    }
    return block.hasMemoryAddress()
        ? block.memoryAddress()
        : MemorySegment.ofBuffer(block.nioBuffer(0, block.capacity())).address();
  }
}
