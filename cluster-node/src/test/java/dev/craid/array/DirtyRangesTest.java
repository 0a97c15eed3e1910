package dev.craid.array;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.Range;
import java.util.BitSet;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class DirtyRangesTest {
  private static final long CHUNK_BYTES = 1 << 30;

  @Test
  void aSmallBitmapIsExactAndEndsWithTheArray() {
    BitSet bits = BitSet.valueOf(new long[] {0b11_0011_0001});

    assertThat(ArrayReport.dirtyRanges(bits, 100, 850))
        .containsExactly(range(0, 100), range(400, 200), range(800, 50));
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 511, 512, 513, 1025, 4096})
  void anyStrideIsCoveredByAtMost256Ranges(int chunks) {
    for (int stride = 1; stride < 20; stride++) {
      var bits = new BitSet();
      for (int chunk = chunks - 1; chunk >= 0; chunk -= stride) {
        bits.set(chunk);
      }

      List<Range> ranges = ArrayReport.dirtyRanges(bits, CHUNK_BYTES, chunks * CHUNK_BYTES);

      assertThat(ranges).hasSizeBetween(1, 256);
      for (Range range : ranges) {
        int first = (int) (range.getOffsetBytes() / CHUNK_BYTES);
        int end = first + (int) (range.getLengthBytes() / CHUNK_BYTES);
        assertThat(bits.nextSetBit(0)).isBetween(first, end - 1);
        assertThat(end).isLessThanOrEqualTo(chunks);
        bits.clear(first, end);
      }
      assertThat(bits.cardinality()).as("chunks left out").isZero();
    }
  }

  private static Range range(long offsetBytes, long lengthBytes) {
    return Range.newBuilder().setOffsetBytes(offsetBytes).setLengthBytes(lengthBytes).build();
  }
}
