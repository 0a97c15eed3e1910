package dev.craid.raid.layout;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.md.Superblock;
import dev.craid.support.error.Refusal;
import dev.craid.testing.LinuxImages;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.util.Arrays;
import java.util.BitSet;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

class LayoutTest {
  private static final int CHUNK_BYTES = 4096;

  @ParameterizedTest
  @MethodSource("dev.craid.testing.LinuxImages#sets")
  void findsEveryCopyWhereLinuxPutIt(String set, @TempDir Path dir) throws Exception {
    var image = LinuxImages.unpack(set, dir);
    Superblock first = superblockOf(Files.readAllBytes(image.members().getFirst()));
    Layout layout = Layout.of(first);
    assertThat(layout.arraySizeBytes()).isEqualTo(image.sizeBytes());
    assertThat(set).contains(layout.levelName(), layout.layoutName());
    var byRole = new HashMap<Integer, byte[]>();
    for (Path file : image.members()) {
      byte[] member = Files.readAllBytes(file);
      Superblock own = superblockOf(member);
      byRole.put(
          first.role(own.devNumber()),
          Arrays.copyOfRange(member, (int) own.dataOffsetSectors() * 512, member.length));
    }

    int copiesInSync = set.endsWith("degraded") ? 1 : layout.copies();
    for (int copy = 0; copy < copiesInSync; copy++) {
      var digest = MessageDigest.getInstance("SHA-256");
      for (long at = 0; at < layout.arraySizeBytes(); at += layout.runBytes(at)) {
        digest.update(
            byRole.get(layout.role(at, copy)),
            (int) layout.memberOffsetBytes(at, copy),
            (int) layout.runBytes(at));
      }
      assertThat(HexFormat.of().formatHex(digest.digest()))
          .as("copy %d", copy)
          .isEqualTo(image.sha256());
    }
    long mapped = layout.arrayOffsetBytes(0, 5 << 20);
    assertThat(Arrays.copyOfRange(byRole.get(0), 5 << 20, (5 << 20) + 512))
        .isEqualTo(LinuxImages.pattern(mapped, 512));
  }

  @Test
  void everyGeometryIsAOneToOneMapping() throws Exception {
    var random = new Random(10);
    for (int disks = 2; disks <= 9; disks++) {
      checkProperties(Layout.of(1, 0, disks, 0, 8L * random.nextInt(1, 20)), random);
      for (int near = 1; near <= disks; near++) {
        for (int far = near == 1 ? 2 : 1; near * far <= disks; far++) {
          for (int flags = 0; flags < 6; flags++) {
            int code = flags << 16 | far << 8 | near;
            try {
              checkProperties(Layout.of(10, code, disks, 8, random.nextInt(8 * far, 200)), random);
            } catch (Refusal e) {
              assertThat(e).hasMessageContaining("copies apart");
              boolean alwaysSound =
                  flags < 2 || (flags >= 4 && (near == 1 || disks % (near * far) == 0));
              assertThat(alwaysSound).as("layout 0x%x on %d", code, disks).isFalse();
            }
          }
        }
      }
    }
  }

  /**
   * The roles of the second copies of the first chunks. Five members make sets of two and three.
   */
  @ParameterizedTest
  @CsvSource({"0x00201, 4, 1230", "0x40201, 4, 1032", "0x40201, 5, 10342", "0x20201, 6, 120453"})
  void farCopiesStayWithinTheirSet(int code, int disks, String roles) throws Exception {
    Layout layout = Layout.of(10, code, disks, 8, 80);
    for (int chunk = 0; chunk < disks; chunk++) {
      assertThat(layout.role((long) chunk * CHUNK_BYTES, 1)).isEqualTo(roles.charAt(chunk) - '0');
    }
  }

  @ParameterizedTest
  @CsvSource({"n2, true", "n3, true", "o2, true", "f2, false", "f3, false"})
  void aResizableLayoutMovesNothingWhenItGrows(String name, boolean resizable) throws Exception {
    Layout small = Layout.of(10, LayoutNames.parseRaid10Layout(name), 5, 8, 80);
    Layout large = Layout.of(10, LayoutNames.parseRaid10Layout(name), 5, 8, 1L << 42);
    boolean moved = false;
    for (long at = 0; at < small.arraySizeBytes(); at += CHUNK_BYTES) {
      for (int copy = 0; copy < small.copies(); copy++) {
        moved |=
            small.role(at, copy) != large.role(at, copy)
                || small.memberOffsetBytes(at, copy) != large.memberOffsetBytes(at, copy);
      }
    }
    assertThat(small.resizable()).isEqualTo(resizable).isEqualTo(!moved);
    assertThat(small.layoutName()).isEqualTo(name);
    long last = large.arraySizeBytes() - 1;
    assertThat(large.arrayOffsetBytes(large.role(last, 1), large.memberOffsetBytes(last, 1)))
        .isEqualTo(last);
  }

  @ParameterizedTest
  @CsvSource({
    "0x101, 8, 80, not one that Linux defines",
    "0x002, 8, 80, not one that Linux defines",
    "0x60201, 8, 80, not one that Linux defines",
    "-1, 8, 80, not one that Linux defines",
    "0x104, 8, 80, 4 copies on 3",
    "0x102, 0, 80, power of two",
    "0x102, 24, 80, power of two",
    "0x201, 8, 15, too small",
    "0x20201, 8, 80, copies apart"
  })
  void refusesImpossibleGeometry(int code, int chunkSectors, long sizeSectors, String cause) {
    int disks = cause.equals("copies apart") ? 2 : 3;
    assertThatThrownBy(() -> Layout.of(10, code, disks, chunkSectors, sizeSectors))
        .isInstanceOf(Refusal.class)
        .hasMessageContaining(cause);
  }

  private static void checkProperties(Layout layout, Random random) {
    var present = BitSet.valueOf(new long[] {random.nextLong()});
    boolean covered = true;
    for (long at = random.nextInt(CHUNK_BYTES); at < layout.arraySizeBytes(); at += CHUNK_BYTES) {
      var roles = new BitSet();
      long rest = layout.runBytes(at) - 1;
      for (int copy = 0; copy < layout.copies(); copy++) {
        int role = layout.role(at, copy);
        long offset = layout.memberOffsetBytes(at, copy);
        roles.set(role);
        assertThat(layout.arrayOffsetBytes(role, offset)).isEqualTo(at);
        assertThat(layout.arrayOffsetBytes(role, offset + rest)).isEqualTo(at + rest);
      }
      assertThat(roles.cardinality()).isEqualTo(layout.copies());
      covered &= roles.intersects(present);
    }
    assertThat(layout.covers(present::get)).isEqualTo(covered);

    long storedBytes = 0;
    for (int role = 0; role < layout.raidDisks(); role++) {
      for (long at = 0; at < layout.memberSizeBytes(); at += CHUNK_BYTES) {
        storedBytes += layout.arrayOffsetBytes(role, at) < 0 ? 0 : CHUNK_BYTES;
      }
      assertThat(layout.arrayOffsetBytes(role, layout.memberSizeBytes())).isEqualTo(-1);
    }
    assertThat(storedBytes).isEqualTo(layout.arraySizeBytes() * layout.copies());
  }

  private static Superblock superblockOf(byte[] member) throws Exception {
    return Superblock.parse(Arrays.copyOfRange(member, 4096, 8192)).orElseThrow();
  }
}
