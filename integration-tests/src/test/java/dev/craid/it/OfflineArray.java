package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Member files read and damaged directly, behind the back of any node. */
final class OfflineArray implements AutoCloseable {
  private static final int STEP_BYTES = 1 << 20;

  private record Disk(Path path, RandomAccessFile file, long dataOffsetBytes) {}

  private final Map<Integer, Disk> byRole = new HashMap<>();
  private final Layout layout;

  /** Each member must have a role of its own. Roles may be left out. */
  OfflineArray(List<Path> members) throws IOException {
    Superblock superblock = null;
    for (Path member : members) {
      var file = new RandomAccessFile(member.toFile(), "rw");
      superblock =
          Superblock.parse(read(file, Superblock.OFFSET_BYTES, Superblock.SIZE_BYTES))
              .orElseThrow();
      int role = superblock.role(superblock.devNumber());
      assertThat(role).as("the role of %s", member).isLessThan(superblock.raidDisks());
      assertThat(byRole).doesNotContainKey(role);
      byRole.put(role, new Disk(member, file, superblock.dataOffsetSectors() * 512));
    }
    layout = Layout.of(superblock);
  }

  void assertCopiesEqual() throws IOException {
    long compared = 0;
    for (long offset = 0; offset < layout.arraySizeBytes(); ) {
      int length =
          (int)
              Math.min(
                  STEP_BYTES, Math.min(layout.runBytes(offset), layout.arraySizeBytes() - offset));
      byte[] first = null;
      for (int copy = 0; copy < layout.copies(); copy++) {
        Disk disk = byRole.get(layout.role(offset, copy));
        if (disk == null) {
          continue;
        }
        byte[] data =
            read(
                disk.file(),
                disk.dataOffsetBytes() + layout.memberOffsetBytes(offset, copy),
                length);
        if (first == null) {
          first = data;
        } else {
          assertThat(Arrays.mismatch(first, data))
              .as("where %s differs, from array offset %d", disk.path().getFileName(), offset)
              .isEqualTo(-1);
          compared++;
        }
      }
      offset += length;
    }
    assertThat(compared).as("blocks with two copies on these members").isPositive();
  }

  /** Overwrites one copy. The data must not cross a chunk. */
  void overwrite(long offsetBytes, int copy, byte[] data) throws IOException {
    assertThat(layout.runBytes(offsetBytes)).isGreaterThanOrEqualTo(data.length);
    Disk disk = byRole.get(layout.role(offsetBytes, copy));
    disk.file().seek(disk.dataOffsetBytes() + layout.memberOffsetBytes(offsetBytes, copy));
    disk.file().write(data);
    disk.file().getFD().sync();
  }

  private static byte[] read(RandomAccessFile file, long offsetBytes, int lengthBytes)
      throws IOException {
    var bytes = new byte[lengthBytes];
    file.seek(offsetBytes);
    file.readFully(bytes);
    return bytes;
  }

  @Override
  public void close() throws IOException {
    for (Disk disk : byRole.values()) {
      disk.file().close();
    }
  }
}
