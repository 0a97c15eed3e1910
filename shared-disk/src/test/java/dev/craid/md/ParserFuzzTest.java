package dev.craid.md;

import static org.assertj.core.api.Assertions.assertThat;

import com.sun.management.ThreadMXBean;
import java.lang.management.ManagementFactory;
import java.util.Arrays;
import java.util.Random;
import java.util.UUID;
import org.junit.jupiter.api.Test;

/** Any input gives a usable value or one clear line, in bounded memory. */
class ParserFuzzTest {
  private static final int ROUNDS = 20_000;
  private static final long MAX_ALLOCATION_BYTES = 4 << 20;
  private static final int[] EDGES = {
    0, 1, 2, 4, 5, 8, 64, 65, 512, 1920, 1921, 1 << 30, Integer.MAX_VALUE, Integer.MIN_VALUE, -1
  };

  private final Random random = new Random(20);
  private final ThreadMXBean threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();

  private interface Parser {
    void parseAndUse(byte[] input) throws FormatException;
  }

  @Test
  void superblock() {
    fuzz(
        SuperblockTest.sample().build().toBytes(),
        input -> {
          // Most damage would otherwise stop at the checksum.
          if (input.length == Superblock.SIZE_BYTES
              && Integer.compareUnsigned(
                      Fields.littleEndian(input).getInt(SuperblockFormat.MAX_DEV),
                      Superblock.MAX_DEVICES)
                  <= 0) {
            SuperblockTest.resealed(input);
          }
          for (Superblock parsed : Superblock.parse(input).stream().toList()) {
            assertThat(parsed.toBuilder().arrayStateFrom(parsed).build().toBytes())
                .isEqualTo(input);
            assertThat(parsed.name()).endsWith(parsed.shortName());
            assertThat(parsed.role(parsed.devNumber())).isBetween(0, Superblock.ROLE_SPARE);
            assertThat(parsed.updateTime().getEpochSecond()).isNotNegative();
            assertThat((parsed.dataOffsetSectors() + parsed.sizeSectors()) * 512).isPositive();
            parsed.requireSupported();
          }
        });
  }

  @Test
  void bitmap() {
    fuzz(
        BitmapSlot.allDirty(BitmapHeader.create(new UUID(1, 2), 16384, 65536, 4, "c", 5)).toBytes(),
        input -> {
          BitmapHeader header = BitmapHeader.parse(input);
          assertThat(header.chunks()).isBetween(1, BitmapHeader.MAX_CHUNKS);
          assertThat(header.areaBytes()).isBetween(4096, 65 << 20);
          BitmapSlot slot = BitmapSlot.parse(input);
          assertThat(BitmapSlot.parse(slot.toBytes())).isEqualTo(slot);
        });
  }

  private void fuzz(byte[] valid, Parser parser) {
    int refused = 0;
    for (int round = 0; round < ROUNDS; round++) {
      byte[] input = mutate(valid);
      long before = threads.getCurrentThreadAllocatedBytes();
      try {
        parser.parseAndUse(input);
      } catch (FormatException e) {
        assertThat(e.getMessage()).matches("the (superblock|bitmap|array|journal|partial) .+");
        refused++;
      }
      // The first rounds load classes.
      if (round > 100) {
        assertThat(threads.getCurrentThreadAllocatedBytes() - before)
            .as("round %d", round)
            .isLessThan(MAX_ALLOCATION_BYTES);
      }
    }
    assertThat(refused).as("both outcomes are exercised").isBetween(ROUNDS / 10, ROUNDS * 9 / 10);
  }

  private byte[] mutate(byte[] valid) {
    byte[] input = valid.clone();
    for (int changes = random.nextInt(1, 6); changes > 0; changes--) {
      int value =
          random.nextBoolean()
              ? EDGES[random.nextInt(EDGES.length)]
              : random.nextInt() >>> random.nextInt(32);
      Fields.littleEndian(input).putInt(4 * random.nextInt(66), value);
    }
    return random.nextInt(20) == 0 ? Arrays.copyOf(input, random.nextInt(400)) : input;
  }
}
