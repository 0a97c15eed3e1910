package dev.craid.raid.parity.math;

import static dev.craid.sim.Shared.LOOPS;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.ParityLayout;
import io.netty.buffer.ByteBufUtil;
import java.lang.foreign.Arena;
import java.lang.foreign.ValueLayout;
import java.util.List;
import java.util.SplittableRandom;
import java.util.stream.Stream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

final class ParityTest {
  private static final int BYTES = 4608;

  /** Multiplication by hand, so that it shares nothing with the product's. */
  private static int times(int one, int other) {
    int product = 0;
    for (int bit = 7; bit >= 0; bit--) {
      product = product << 1 ^ (product >= 128 ? 0x11d : 0) ^ ((other >> bit & 1) == 1 ? one : 0);
    }
    return product;
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void bothKernelsComputeTheFieldsArithmetic(boolean vectors) {
    Kernels kernels = vectors ? Kernels.vector().orElseThrow() : Kernels.scalar();
    var random = new SplittableRandom(1);
    try (var arena = Arena.ofConfined()) {
      var data = new byte[7][BYTES];
      var sources = new long[data.length];
      for (int index : List.of(0, 1, 3, 4, 6)) {
        random.nextBytes(data[index]);
        sources[index] = arena.allocateFrom(ValueLayout.JAVA_BYTE, data[index]).address();
      }
      var expected = new byte[3][BYTES];
      for (int at = 0; at < BYTES; at++) {
        for (int index = 0; index < data.length; index++) {
          expected[0][at] ^= data[index][at];
          expected[1][at] ^= (byte) times(data[index][at] & 0xff, 1 << index);
        }
        expected[2][at] =
            (byte) (times(data[0][at] & 0xff, 0xa7) ^ times(data[1][at] & 0xff, 0x53));
      }
      var out = Stream.generate(() -> arena.allocate(BYTES)).limit(4).toList();

      kernels.xor(sources, out.get(0).address(), BYTES);
      kernels.syndrome(sources, out.get(1).address(), out.get(2).address(), BYTES);
      kernels.combine(0xa7, sources[0], 0x53, sources[1], out.get(3).address(), BYTES);

      assertThat(out.stream().map(each -> each.toArray(ValueLayout.JAVA_BYTE)))
          .containsExactly(expected[0], expected[0], expected[1], expected[2]);
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 2, 3, 4, 5, 8, 9, 10, 16, 17, 18, 19, 20})
  void anyTwoBlocksOfARaid6AreRecoveredAndAnyWrongOneIsFound(int algorithm) throws Exception {
    for (int disks : List.of(4, 7)) {
      var layout = (ParityLayout) Layout.of(6, algorithm, disks, 16, 1 << 20);
      for (int stripe = 0; stripe < disks; stripe++) {
        try (Row whole = noise(layout, stripe)) {
          assertThat(whole.roles()).hasSize(disks);
          for (int one = 0; one < disks; one++) {
            for (int other = one; other < disks; other++) {
              assertRecovered(whole, one, other);
            }
          }
          whole.dataRoles().forEach(role -> assertFound(whole, role));
        }
      }
    }
  }

  private static Row noise(ParityLayout layout, int stripe) {
    var row =
        new Row(LOOPS.control(), layout.stripeAt((long) stripe * layout.chunkBytes()), 0, 512);
    var random = new SplittableRandom(stripe);
    var bytes = new byte[512];
    for (int role : row.dataRoles().toArray()) {
      random.nextBytes(bytes);
      row.allocate(role).setBytes(0, bytes);
    }
    Parity.generate(row);
    return row;
  }

  private static void assertRecovered(Row whole, int one, int other) {
    try (Row row = whole.blank()) {
      whole
          .roles()
          .filter(role -> role != one && role != other)
          .forEach(role -> row.share(role, whole));
      Parity.complete(row);
      for (int role : List.of(one, other)) {
        assertThat(ByteBufUtil.getBytes(row.get(role), 0, 512))
            .isEqualTo(ByteBufUtil.getBytes(whole.get(role), 0, 512));
      }
    }
  }

  private static void assertFound(Row whole, int role) {
    int right = whole.get(role).getInt(100);
    whole.get(role).setInt(100, right ^ 0x01800700);
    try (Row difference = Parity.difference(whole)) {
      assertThat(Parity.culprit(difference, 0, 512)).hasValue(role);
    }
    whole.get(role).setInt(100, right);
  }
}
