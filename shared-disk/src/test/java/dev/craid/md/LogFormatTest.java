package dev.craid.md;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.Optional;
import java.util.SplittableRandom;
import java.util.UUID;
import org.junit.jupiter.api.Test;

/** The logs' blocks come back as written, and damage with a right checksum gets a clear answer. */
final class LogFormatTest {
  private static final UUID ARRAY = new UUID(1, 2);
  private static final int ROUNDS = 5000;

  private static final PplHeader HEADER =
      new PplHeader(7, List.of(new PplHeader.Entry(384, 4096, 8192, 2, 99)));
  private static final JournalBlock BLOCK =
      new JournalBlock(
          7,
          16,
          List.of(
              new JournalBlock.Payload(JournalBlock.Kind.DATA, 8, List.of(1)),
              new JournalBlock.Payload(JournalBlock.Kind.PARITY, 0, List.of(2, 3))));

  @Test
  void onlyItsOwnArrayReadsABlock() throws Exception {
    var other = new UUID(1, 3);
    assertThat(PplHeader.parse(HEADER.toBytes(ARRAY), ARRAY)).contains(HEADER);
    assertThat(PplHeader.parse(HEADER.toBytes(ARRAY), other)).isEmpty();
    assertThat(JournalBlock.parse(BLOCK.toBytes(ARRAY), ARRAY)).contains(BLOCK);
    assertThat(JournalBlock.parse(BLOCK.toBytes(ARRAY), other)).isEmpty();
  }

  @Test
  void aFuzzedPplHeaderIsRejectedOrHasASoundLength() {
    var random = new SplittableRandom(1);
    int accepted = 0;
    for (int round = 0; round < ROUNDS; round++) {
      byte[] block = HEADER.toBytes(ARRAY);
      ByteBuffer bytes = damaged(block, random, 520, 560).putInt(532, 0);
      bytes.putInt(532, PplHeader.checksum(bytes.duplicate()));
      Optional<PplHeader> header = PplHeader.parse(block, ARRAY);
      header.ifPresent(
          found -> assertThat(found.spanBytes()).isGreaterThanOrEqualTo(PplHeader.SIZE_BYTES));
      accepted += header.isPresent() ? 1 : 0;
    }
    assertThat(accepted).isStrictlyBetween(0, ROUNDS);
  }

  @Test
  void aFuzzedJournalBlockIsRefusedOrHasFewPages() {
    var random = new SplittableRandom(1);
    int refused = 0;
    for (int round = 0; round < ROUNDS; round++) {
      byte[] block = BLOCK.toBytes(ARRAY);
      ByteBuffer bytes = damaged(block, random, 8, 76).putInt(4, 0);
      bytes.putInt(4, JournalBlock.checksum(ARRAY, bytes.duplicate()));
      try {
        assertThat(JournalBlock.parse(block, ARRAY).orElseThrow().pages()).isBetween(0, 400);
      } catch (FormatException e) {
        assertThat(e).hasMessageContaining("replay it under Linux");
        refused++;
      }
    }
    assertThat(refused).isStrictlyBetween(0, ROUNDS);
  }

  private static ByteBuffer damaged(byte[] bytes, SplittableRandom random, int from, int to) {
    for (int count = random.nextInt(1, 4); count > 0; count--) {
      bytes[random.nextInt(from, to)] =
          (byte) (random.nextBoolean() ? random.nextInt() : random.nextInt(-1, 3));
    }
    return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }
}
