package dev.craid.tools.offline;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.md.BitmapHeader;
import dev.craid.support.error.Refusal;
import java.util.Collections;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class GeometryTest {
  private static final long MIB = 1 << 20;

  @ParameterizedTest
  @CsvSource({
    "2, 1, 64",
    "1024, 1, 64",
    "16384, 16, 64",
    "1048576, 128, 64",
    "134217728, 128, 128"
  })
  void largerMembersGetHeadroomAndLargerChunks(long memberMib, long offsetMib, long chunkMib)
      throws Refusal {
    Geometry geometry = fit(spec("1", 2), memberMib * MIB);
    assertThat(geometry.dataOffsetBytes()).isEqualTo(offsetMib * MIB);
    assertThat(geometry.layout().arraySizeBytes()).isEqualTo((memberMib - offsetMib) * MIB);
    assertThat(geometry.bitmap().orElseThrow().chunkBytes()).isEqualTo(chunkMib * MIB);
  }

  @Test
  void theBitmapFitsTwiceAndTheDataOnce() throws Refusal {
    var random = new Random(3);
    for (int round = 0; round < 2000; round++) {
      long memberBytes = (16 * MIB + random.nextLong(1L << random.nextInt(20, 44))) / 512 * 512;
      ArraySpec spec =
          random.nextBoolean()
              ? spec("1", 2)
              : spec("10", random.nextInt(3, 8))
                  .layout("nfo".charAt(random.nextInt(3)) + "" + random.nextInt(2, 4));
      spec.nodes(random.nextInt(2, 65))
          .bitmapChunkBytes(Math.max(4096, Long.highestOneBit(memberBytes >> 19)));

      Geometry geometry = fit(spec, memberBytes);
      BitmapHeader bitmap = geometry.bitmap().orElseThrow();
      assertThat(geometry.dataOffsetBytes() % MIB).isZero();
      assertThat(geometry.dataOffsetBytes()).isGreaterThanOrEqualTo(8192 + 2L * bitmap.areaBytes());
      assertThat(memberBytes - geometry.dataOffsetBytes() - geometry.layout().memberSizeBytes())
          .isBetween(0L, 2 * MIB);
      assertThat(geometry.layout().arraySizeBytes() % 4096).isZero();
      assertThat(bitmap.syncSizeSectors() * 512).isEqualTo(geometry.layout().arraySizeBytes());
    }
  }

  private static ArraySpec spec(String level, int members) {
    return new ArraySpec("data", level, Collections.nCopies(members, "disk"));
  }

  private static Geometry fit(ArraySpec spec, long memberBytes) throws Refusal {
    return Geometry.of(spec, ArrayPlan.of(spec), "disk", memberBytes);
  }
}
