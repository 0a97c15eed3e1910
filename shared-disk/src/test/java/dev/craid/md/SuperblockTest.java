package dev.craid.md;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.testing.LinuxImages;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Random;
import java.util.UUID;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

class SuperblockTest {
  static Superblock.Builder sample() {
    return Superblock.builder()
        .name("host:data")
        .arrayUuid(new UUID(1, 2))
        .level(1)
        .raidDisks(2)
        .sizeSectors(16384)
        .dataSizeSectors(16384)
        .dataOffsetSectors(2048)
        .role(0, 0)
        .role(1, 1);
  }

  static byte[] resealed(byte[] block) {
    ByteBuffer fields = Fields.littleEndian(block);
    fields.putInt(SuperblockFormat.CHECKSUM, SuperblockFormat.checksum(fields));
    return block;
  }

  @ParameterizedTest
  @MethodSource("dev.craid.testing.LinuxImages#sets")
  void readsWhatMdadmReadsAndRewritesTheSameBytes(String set, @TempDir Path dir) throws Exception {
    for (Path member : LinuxImages.unpack(set, dir).members()) {
      byte[] block;
      try (var in = Files.newInputStream(member)) {
        block = Arrays.copyOfRange(in.readNBytes(8192), 4096, 8192);
      }
      Superblock read = Superblock.parse(block).orElseThrow();
      read.requireSupported();
      assertThat(read.toBuilder().build().toBytes()).isEqualTo(block);
      assertThat(read.toBuilder().arrayStateFrom(read).build()).isEqualTo(read);
      assertThat(read.shortName()).isEqualTo("0");
      assertThat(Path.of(member.toString().replace(".img", ".examine.txt")))
          .content()
          .contains(
              "Array UUID : " + Uuids.mdadm(read.arrayUuid()),
              "Device UUID : " + Uuids.mdadm(read.deviceUuid()),
              "Name : " + read.name() + " ",
              "Raid Level : raid" + read.level() + "\n",
              "Raid Devices : " + read.raidDisks() + "\n",
              "Avail Dev Size : " + read.dataSizeSectors() + " sectors",
              "Data Offset : " + read.dataOffsetSectors() + " sectors",
              "Internal Bitmap : " + read.bitmapOffsetSectors() + " sectors",
              "Events : " + read.events() + "\n",
              "Active device " + read.role(read.devNumber()) + "\n");
    }
  }

  @Test
  void aRewriteKeepsBytesThatWeDoNotUse() throws Exception {
    byte[] block = sample().build().toBytes();
    for (int unused : new int[] {12, 104, 164, 185, 230, 4095}) {
      block[unused] = 0x5a;
    }
    byte[] rewritten =
        Superblock.parse(resealed(block)).orElseThrow().toBuilder().events(7).build().toBytes();
    block[200] = 7;
    assertThat(rewritten).isEqualTo(resealed(block));
  }

  @Test
  void arrayStateLeavesTheMembersOwnFields() {
    Superblock own =
        sample()
            .devNumber(1)
            .deviceUuid(new UUID(3, 4))
            .writeMostly(true)
            .dataOffsetSectors(4096)
            .recoveryOffsetSectors(80)
            .feature(Feature.RECOVERY_OFFSET, true)
            .feature(Feature.CLUSTERED, true)
            .build();
    Superblock other =
        sample()
            .events(9)
            .raidDisks(3)
            .sizeSectors(64)
            .bitmapOffsetSectors(40)
            .resyncOffsetSectors(5)
            .role(200, 2)
            .feature(Feature.BITMAP_OFFSET, true)
            .feature(Feature.REPLACEMENT, true)
            .build();

    assertThat(own.toBuilder().arrayStateFrom(other).build())
        .isEqualTo(
            other.toBuilder()
                .devNumber(1)
                .deviceUuid(new UUID(3, 4))
                .writeMostly(true)
                .dataOffsetSectors(4096)
                .recoveryOffsetSectors(80)
                .feature(Feature.RECOVERY_OFFSET, true)
                .feature(Feature.REPLACEMENT, false)
                .build());
  }

  @Test
  void theTableOfRolesGrowsWithSpares() {
    Superblock grown = sample().role(130, 1).build();
    assertThat(grown.maxDev()).isEqualTo(131);
    assertThat(grown.role(130)).isEqualTo(1);
    assertThat(grown.role(129)).isEqualTo(Superblock.ROLE_SPARE);
    assertThat(grown.role(5000)).isEqualTo(Superblock.ROLE_SPARE);
  }

  @Test
  void noMagicIsEmptyAndAnyFlippedBitIsRefused() throws Exception {
    assertThat(Superblock.parse(new byte[4096])).isEmpty();
    byte[] block = sample().role(128, 1).build().toBytes();
    for (int bit = 32; bit < 8 * (256 + 2 * 129); bit++) {
      byte[] damaged = block.clone();
      damaged[bit / 8] ^= (byte) (1 << (bit % 8));
      assertThatThrownBy(() -> Superblock.parse(damaged))
          .as("bit %d", bit)
          .isInstanceOf(FormatException.class)
          .hasMessageMatching(".*(bad checksum|major version|max_dev).*");
    }
  }

  @ParameterizedTest
  @CsvSource({
    "0x4, reshape",
    "0x40, new data offset",
    "0x40002001, unknown feature bits 0x40002000"
  })
  void namesTheFeaturesThatItRefuses(int features, String named) throws Exception {
    byte[] block = sample().build().toBytes();
    Fields.littleEndian(block).putInt(8, features);
    assertThatThrownBy(Superblock.parse(resealed(block)).orElseThrow()::requireSupported)
        .isInstanceOf(FormatException.class)
        .hasMessageContaining(named);
  }

  @Test
  void uuidsReadInBothSpellings() {
    var random = new Random(1);
    for (int i = 0; i < 100; i++) {
      var uuid = new UUID(random.nextLong(), random.nextLong() >>> i);
      assertThat(Uuids.parse(Uuids.mdadm(uuid))).contains(uuid);
      assertThat(Uuids.parse(uuid.toString())).contains(uuid);
    }
    assertThat(Uuids.parse("1-2-3-4-5")).isEmpty();
  }
}
