package dev.craid.raid.parity.math;

import static jdk.incubator.vector.VectorOperators.XOR;

import java.lang.foreign.MemorySegment;
import java.nio.ByteOrder;
import jdk.incubator.vector.ByteVector;
import jdk.incubator.vector.VectorOperators;
import jdk.incubator.vector.VectorSpecies;

/**
 * The processor's widest vectors, several at a time, so that the loop over sources costs little.
 */
final class VectorKernels implements Kernels {
  private static final MemorySegment MEMORY = Kernels.memory();
  private static final ByteOrder ORDER = ByteOrder.nativeOrder();
  private static final VectorSpecies<Byte> SPECIES =
      ByteVector.SPECIES_PREFERRED.length() > 64
          ? ByteVector.SPECIES_512
          : ByteVector.SPECIES_PREFERRED;
  private static final int WIDTH = SPECIES.length();

  @Override
  public void xor(long[] sources, long target, int lengthBytes) {
    for (long at = 0; at < lengthBytes; at += 4L * WIDTH) {
      xorStep(sources, target, at);
    }
  }

  @Override
  public void syndrome(long[] sources, long p, long q, int lengthBytes) {
    for (long at = 0; at < lengthBytes; at += 2L * WIDTH) {
      syndromeStep(sources, p, q, at);
    }
  }

  @Override
  public void combine(
      int factor, long source, int otherFactor, long other, long target, int lengthBytes) {
    for (long at = 0; at < lengthBytes; at += WIDTH) {
      ByteVector one = load(source + at);
      ByteVector two = load(other + at);
      ByteVector sum = ByteVector.zero(SPECIES);
      for (int bit = Byte.SIZE - 1; bit >= 0; bit--) {
        sum =
            doubled(sum)
                .lanewise(XOR, one.and((byte) -(factor >> bit & 1)))
                .lanewise(XOR, two.and((byte) -(otherFactor >> bit & 1)));
      }
      sum.intoMemorySegment(MEMORY, target + at, ORDER);
    }
  }

  private static void xorStep(long[] sources, long target, long at) {
    ByteVector a = ByteVector.zero(SPECIES);
    ByteVector b = a;
    ByteVector c = a;
    ByteVector d = a;
    for (long source : sources) {
      if (source != ZEROS) {
        a = a.lanewise(XOR, load(source + at));
        b = b.lanewise(XOR, load(source + at + WIDTH));
        c = c.lanewise(XOR, load(source + at + 2L * WIDTH));
        d = d.lanewise(XOR, load(source + at + 3L * WIDTH));
      }
    }
    a.intoMemorySegment(MEMORY, target + at, ORDER);
    b.intoMemorySegment(MEMORY, target + at + WIDTH, ORDER);
    c.intoMemorySegment(MEMORY, target + at + 2L * WIDTH, ORDER);
    d.intoMemorySegment(MEMORY, target + at + 3L * WIDTH, ORDER);
  }

  private static void syndromeStep(long[] sources, long p, long q, long at) {
    // The highest source starts the sums, which saves a round of doubling zeros.
    long last = sources[sources.length - 1];
    ByteVector p1 = last == ZEROS ? ByteVector.zero(SPECIES) : load(last + at);
    ByteVector p2 = last == ZEROS ? ByteVector.zero(SPECIES) : load(last + at + WIDTH);
    ByteVector q1 = p1;
    ByteVector q2 = p2;
    for (int exponent = sources.length - 2; exponent >= 0; exponent--) {
      q1 = doubled(q1);
      q2 = doubled(q2);
      long source = sources[exponent];
      if (source != ZEROS) {
        ByteVector one = load(source + at);
        ByteVector two = load(source + at + WIDTH);
        p1 = p1.lanewise(XOR, one);
        p2 = p2.lanewise(XOR, two);
        q1 = q1.lanewise(XOR, one);
        q2 = q2.lanewise(XOR, two);
      }
    }
    p1.intoMemorySegment(MEMORY, p + at, ORDER);
    p2.intoMemorySegment(MEMORY, p + at + WIDTH, ORDER);
    q1.intoMemorySegment(MEMORY, q + at, ORDER);
    q2.intoMemorySegment(MEMORY, q + at + WIDTH, ORDER);
  }

  private static ByteVector doubled(ByteVector bytes) {
    return bytes
        .add(bytes)
        .lanewise(XOR, (byte) Galois.REDUCTION, bytes.compare(VectorOperators.LT, (byte) 0));
  }

  private static ByteVector load(long address) {
    return ByteVector.fromMemorySegment(SPECIES, MEMORY, address, ORDER);
  }
}
