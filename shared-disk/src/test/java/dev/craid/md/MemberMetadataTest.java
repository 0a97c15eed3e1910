package dev.craid.md;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops;
import dev.craid.disk.file.FileDevice;
import dev.craid.testing.LinuxImages;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

class MemberMetadataTest {
  @AutoClose private static final IoLoops LOOPS = new IoLoops(1, IoLoops.Transport.best());

  private final BlockingIo io = new BlockingIo(LOOPS.control());
  private final MemberMetadata metadata = new MemberMetadata(io);
  @TempDir Path dir;

  @ParameterizedTest
  @MethodSource("dev.craid.testing.LinuxImages#sets")
  void readsEverySlotOfLinuxAndRewritesItsHeaderAndBits(String set) throws Exception {
    var image = LinuxImages.unpack(set, dir);
    try (BlockDevice disk = open(image.members().getFirst())) {
      Superblock superblock = metadata.readSuperblock(disk).orElseThrow();
      BitmapHeader geometry = metadata.readBitmapHeader(disk, superblock);
      assertThat(geometry.syncSizeSectors() * 512).isEqualTo(image.sizeBytes());
      assertThat(geometry.slots()).isEqualTo(set.startsWith("clustered") ? 4 : 1);
      assertThat(geometry.clusterName()).isEqualTo(set.startsWith("clustered") ? "reference" : "");
      for (int number = 0; number < geometry.slots(); number++) {
        BitmapSlot slot = metadata.readSlot(disk, superblock, geometry, number);
        byte[] stored = io.read(disk, 8192 + 4096L * number, 4096);
        int wholeBytes = BitmapHeader.SIZE_BYTES + geometry.chunks() / 8;
        assertThat(slot.toBytes()).hasSize(4096).startsWith(Arrays.copyOf(stored, wholeBytes));
        assertThat(slot.bits().length()).isLessThanOrEqualTo(geometry.chunks());
        if (set.startsWith("clustered")) {
          boolean dirty = number == 0 && set.matches(".*(dirty|degraded)");
          assertThat(slot.bits().stream().boxed().toList())
              .isEqualTo(dirty ? LinuxImages.DIRTY_CHUNKS : List.of());
        }
      }
    }
  }

  /** The distances that mdadm was seen to choose. */
  @ParameterizedTest
  @CsvSource({"1, 4096", "30720, 4096", "30721, 8192", "63488, 8192", "63489, 12288"})
  void slotsAreAsFarApartAsInLinux(int chunks, int slotBytes) {
    var header = BitmapHeader.create(new UUID(1, 2), chunks * 128L - 127, 65536, 4, "c", 5);
    assertThat(header.chunks()).isEqualTo(chunks);
    assertThat(header.slotBytes()).isEqualTo(slotBytes);
  }

  @Test
  void aSlotThatCannotBeTrustedIsAllDirty() throws Exception {
    try (BlockDevice disk = open(LinuxImages.unpack("clustered-raid1", dir).members().getFirst())) {
      Superblock superblock = metadata.readSuperblock(disk).orElseThrow();
      BitmapHeader geometry = metadata.readBitmapHeader(disk, superblock);
      UUID array = superblock.arrayUuid();
      for (byte[] untrusted :
          List.of(
              new byte[4096],
              empty(geometry.withStale(true)),
              empty(BitmapHeader.create(new UUID(1, 2), 16384, 65536, 4, "c", 5)),
              empty(BitmapHeader.create(array, 16384, 4096, 4, "c", 5)))) {
        io.writeDurably(disk, 12288, untrusted);
        assertThat(metadata.readSlot(disk, superblock, geometry, 1))
            .isEqualTo(BitmapSlot.allDirty(geometry.withStale(true)));
      }

      io.writeDurably(disk, 12288, empty(BitmapHeader.create(array, 126 * 128, 65536, 4, "c", 5)));
      BitmapSlot beforeGrowth = metadata.readSlot(disk, superblock, geometry, 1);
      assertThat(beforeGrowth.header().chunks()).isEqualTo(128);
      assertThat(beforeGrowth.bits().stream()).containsExactly(126, 127);
    }
  }

  @Test
  void refusesABitmapThatIsForeignOrOutOfPlace() throws Exception {
    try (BlockDevice disk = open(LinuxImages.unpack("clustered-raid1", dir).members().getFirst())) {
      Superblock good = metadata.readSuperblock(disk).orElseThrow();
      assertRefused(disk, good.toBuilder().arrayUuid(new UUID(1, 2)), "another array");
      assertRefused(disk, good.toBuilder().bitmapOffsetSectors(-8), "does not lie between");
      assertRefused(
          disk, good.toBuilder().bitmapOffsetSectors(Integer.MAX_VALUE), "does not lie between");
      assertRefused(disk, good.toBuilder().dataOffsetSectors(40), "does not lie between");
      assertRefused(disk, good.toBuilder().bitmapOffsetSectors(800), "no header");
      assertRefused(disk, good.toBuilder().feature(Feature.BITMAP_OFFSET, false), "no bitmap");
    }
  }

  @ParameterizedTest
  @CsvSource({"mkfs.ext4, an ext4 file system", "mkswap, swap space"})
  void recognisesAndWipesWhatRealToolsMake(String tool, String content) throws Exception {
    Path file = Files.write(dir.resolve("disk"), new byte[(4 << 20) + 512]);
    try (BlockDevice disk = open(file)) {
      assertThat(Signatures.find(io, disk)).isEmpty();
      assertThat(run(Tools.require(tool), file.toString())).isZero();
      assertThat(Signatures.find(io, disk)).contains(content);
      assertThat(run(Tools.require("blkid"), "-p", file.toString())).isZero();

      Signatures.wipe(io, disk);
      assertThat(Signatures.find(io, disk)).isEmpty();
      assertThat(run(Tools.require("blkid"), "-p", file.toString()))
          .as("nothing found")
          .isEqualTo(2);
    }
  }

  private void assertRefused(BlockDevice disk, Superblock.Builder superblock, String cause) {
    assertThatThrownBy(() -> metadata.readBitmapHeader(disk, superblock.build()))
        .isInstanceOf(FormatException.class)
        .hasMessageStartingWith(disk.address())
        .hasMessageContaining(cause);
  }

  private static byte[] empty(BitmapHeader header) {
    return new BitmapSlot(header, new BitSet()).toBytes();
  }

  private static BlockDevice open(Path file) throws IOException {
    return FileDevice.open(LOOPS, file.toString(), Access.READ_WRITE, CacheMode.HOST);
  }

  private static int run(String... command) throws Exception {
    return new ProcessBuilder(command)
        .redirectErrorStream(true)
        .redirectOutput(ProcessBuilder.Redirect.DISCARD)
        .start()
        .waitFor();
  }
}
