package dev.craid.raid.parity.math;

import java.lang.foreign.MemorySegment;
import java.util.Optional;

/**
 * The inner loops, over bare addresses. Lengths are multiples of 512. The field is GF(256) with the
 * polynomial 0x11d and the generator 2, as in Linux.
 */
public interface Kernels {
  /** A source that holds nothing but zeros. */
  long ZEROS = 0;

  /** The target becomes the XOR of the sources, of which it may be one. */
  void xor(long[] sources, long target, int lengthBytes);

  /** P becomes the XOR of the sources, and Q their sum with source i weighed by 2 to the i. */
  void syndrome(long[] sources, long p, long q, int lengthBytes);

  /** The target becomes the sum of two products. It may be either source. */
  void combine(int factor, long source, int otherFactor, long other, long target, int lengthBytes);

  /** Vectors where this JVM compiles them, and otherwise 64-bit words. */
  static Kernels best() {
    return KernelChoice.BEST;
  }

  static Kernels scalar() {
    return new ScalarKernels();
  }

  /** Empty if this JVM lacks the Vector API. */
  static Optional<Kernels> vector() {
    return KernelChoice.loadVectors();
  }

  /** All of memory, so that a loop needs one segment whatever its sources. */
  @SuppressWarnings("restricted") // Callers pass only addresses of buffers that they hold.
  static MemorySegment memory() {
    return MemorySegment.NULL.reinterpret(Long.MAX_VALUE);
  }
}
