package dev.craid.raid.parity.math;

import static java.lang.foreign.ValueLayout.JAVA_LONG_UNALIGNED;

import java.lang.foreign.MemorySegment;
import java.util.Arrays;

/** Eight bytes at a time, over pages that are copied to the heap, which is fast on any compiler. */
final class ScalarKernels implements Kernels {
  private static final MemorySegment MEMORY = Kernels.memory();
  private static final int STEP_WORDS = 512;
  private static final long TOP_BITS = 0x8080808080808080L;

  @Override
  public void xor(long[] sources, long target, int lengthBytes) {
    var word = new long[STEP_WORDS];
    var sum = new long[STEP_WORDS];
    for (int at = 0; at < lengthBytes; at += STEP_WORDS * Long.BYTES) {
      int words = Math.min(STEP_WORDS, (lengthBytes - at) / Long.BYTES);
      Arrays.fill(sum, 0);
      for (long source : sources) {
        load(source, at, word, words);
        for (int index = 0; index < words; index++) {
          sum[index] ^= word[index];
        }
      }
      store(sum, target + at, words);
    }
  }

  @Override
  public void syndrome(long[] sources, long p, long q, int lengthBytes) {
    var word = new long[STEP_WORDS];
    var sum = new long[STEP_WORDS];
    var weighed = new long[STEP_WORDS];
    for (int at = 0; at < lengthBytes; at += STEP_WORDS * Long.BYTES) {
      int words = Math.min(STEP_WORDS, (lengthBytes - at) / Long.BYTES);
      Arrays.fill(sum, 0);
      Arrays.fill(weighed, 0);
      for (int exponent = sources.length - 1; exponent >= 0; exponent--) {
        load(sources[exponent], at, word, words);
        for (int index = 0; index < words; index++) {
          sum[index] ^= word[index];
          weighed[index] = doubled(weighed[index]) ^ word[index];
        }
      }
      store(sum, p + at, words);
      store(weighed, q + at, words);
    }
  }

  @Override
  public void combine(
      int factor, long source, int otherFactor, long other, long target, int lengthBytes) {
    var one = new long[STEP_WORDS];
    var two = new long[STEP_WORDS];
    for (int at = 0; at < lengthBytes; at += STEP_WORDS * Long.BYTES) {
      int words = Math.min(STEP_WORDS, (lengthBytes - at) / Long.BYTES);
      load(source, at, one, words);
      load(other, at, two, words);
      for (int index = 0; index < words; index++) {
        long sum = 0;
        for (int bit = Byte.SIZE - 1; bit >= 0; bit--) {
          sum =
              doubled(sum)
                  ^ (one[index] * (factor >> bit & 1))
                  ^ (two[index] * (otherFactor >> bit & 1));
        }
        one[index] = sum;
      }
      store(one, target + at, words);
    }
  }

  private static long doubled(long bytes) {
    return ((bytes & ~TOP_BITS) << 1) ^ (((bytes & TOP_BITS) >>> 7) * Galois.REDUCTION);
  }

  private static void load(long source, int at, long[] to, int words) {
    if (source == ZEROS) {
      Arrays.fill(to, 0);
    } else {
      MemorySegment.copy(MEMORY, JAVA_LONG_UNALIGNED, source + at, to, 0, words);
    }
  }

  private static void store(long[] from, long address, int words) {
    MemorySegment.copy(from, 0, MEMORY, JAVA_LONG_UNALIGNED, address, words);
  }
}
