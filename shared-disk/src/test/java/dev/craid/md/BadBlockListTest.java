package dev.craid.md;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.md.BadBlockList.Run;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.SplittableRandom;
import org.junit.jupiter.api.Test;

class BadBlockListTest {
  @Test
  void agreesWithABitSetAndSurvivesItsPage() {
    var random = new SplittableRandom(1);
    var model = new BitSet();
    BadBlockList list = BadBlockList.EMPTY;
    for (int step = 0; step < 2000; step++) {
      int start = random.nextInt(8000);
      int end = start + 1 + random.nextInt(random.nextInt(9) == 0 ? 1500 : 9);
      boolean adds = random.nextBoolean();
      BadBlockList change = BadBlockList.of(List.of(new Run(start, end)));
      list = adds ? list.with(change) : list.without(change);
      model.set(start, end, adds);

      int from = random.nextInt(9000);
      assertThat(list.nextSector(from))
          .isEqualTo(model.nextSetBit(from) < 0 ? Long.MAX_VALUE : model.nextSetBit(from));
      assertThat(list.sectors()).isEqualTo(model.cardinality());
      assertThat(list.entries()).allMatch(entry -> entry.sectors() <= 512);
      assertThat(BadBlockList.parse(list.toBytes(), 0, true)).contains(list);
    }
  }

  @Test
  void entriesCountInUnitsOfTheShiftAndDamageIsNoEmptyList() {
    byte[] bytes = Fields.littleEndian(new byte[16]).putLong(5 << 10 | 2).putLong(-1).array();

    assertThat(BadBlockList.parse(bytes, 3, false).orElseThrow().runs())
        .containsExactly(new Run(40, 56));
    assertThat(BadBlockList.parse(Arrays.copyOf(bytes, 8), 3, false)).isEmpty();
    assertThat(BadBlockList.parse(new byte[4096], 0, true)).contains(BadBlockList.UNKNOWN);
  }

  @Test
  void aChangedListGoesToAPageThatNothingElseUses() {
    BadBlockList list = BadBlockList.of(List.of(new Run(4000, 4001)));
    Superblock own =
        Superblock.builder()
            .raidDisks(2)
            .dataOffsetSectors(2048)
            .feature(Feature.BITMAP_OFFSET, true)
            .bitmapOffsetSectors(8)
            .build();
    int roomBytes = (2048 - 16) * 512;

    assertThat(offsets(list, own, roomBytes)).isEmpty();
    assertThat(offsets(list, own, roomBytes - 8192)).containsExactly(2032, 2024);
    Superblock listing = own.toBuilder().badBlocks(new BadBlockPage(list, 2032)).build();
    assertThat(offsets(list, listing, roomBytes - 8192)).containsExactly(2024);
    assertThat(offsets(list, listing, roomBytes - 4096)).as("in place").containsExactly(2032);
    Superblock moved = own.toBuilder().bitmapOffsetSectors(16).build();
    assertThat(offsets(list, moved, roomBytes - 4096)).containsExactly(8);
    Superblock logging = own.toBuilder().feature(Feature.BITMAP_OFFSET, false).ppl(8, 2024).build();
    assertThat(offsets(list, logging, 0)).containsExactly(2032);
  }

  private static List<Integer> offsets(BadBlockList list, Superblock own, int bitmapBytes) {
    return BadBlockPage.placesFor(list, own, bitmapBytes).stream()
        .map(BadBlockPage::offsetSectors)
        .toList();
  }
}
