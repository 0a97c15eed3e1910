package dev.craid.cli.offline;

import static dev.craid.cli.Ran.craid;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cli.Ran;
import dev.craid.cli.output.ProgressBar;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.testing.LinuxImages;
import dev.craid.testing.LinuxImages.Image;
import dev.craid.testing.Programs;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.RandomAccessFile;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** craid export on the arrays that Linux made. */
class ExportTest {
  @TempDir Path dir;

  private Path copy() {
    return dir.resolve("copy");
  }

  private static Ran export(List<Path> members, Path to, String... options) {
    return craid(
        Stream.of(
                Stream.of("export", "--to=" + to),
                members.stream().map(Path::toString),
                Stream.of(options))
            .flatMap(words -> words)
            .toArray(String[]::new));
  }

  private static String sha256(Path file) throws Exception {
    return HexFormat.of()
        .formatHex(MessageDigest.getInstance("SHA-256").digest(Files.readAllBytes(file)));
  }

  private static void cut(Path member, long sizeBytes) throws IOException {
    try (var file = new RandomAccessFile(member.toFile(), "rw")) {
      file.setLength(sizeBytes);
    }
  }

  private void assertNoFileIsLeft() throws IOException {
    try (Stream<Path> files = Files.list(dir)) {
      assertThat(files.filter(Files::isRegularFile)).isEmpty();
    }
  }

  @ParameterizedTest
  @MethodSource("dev.craid.testing.LinuxImages#sets")
  void givesWhatTheKernelReadAndChangesNoMember(String set) throws Exception {
    Image image = LinuxImages.unpack(set, dir);
    var before = new HashMap<Path, Object>();
    for (Path member : image.members()) {
      before.put(member, Files.getLastModifiedTime(member));
    }

    assertThat(export(image.members().reversed(), copy()).ok()).startsWith("Exported ");
    assertThat(sha256(copy())).isEqualTo(image.sha256());

    if (!set.endsWith("degraded")) {
      Ran degraded = export(image.members().subList(1, image.members().size()), copy(), "--force");
      assertThat(degraded.ok() + degraded.err()).contains("members; if one");
      assertThat(sha256(copy())).isEqualTo(image.sha256());
    }
    for (Path member : image.members()) {
      assertThat(Files.getLastModifiedTime(member)).isEqualTo(before.get(member));
    }
  }

  @Test
  void theFirstCopyWinsAndTheOtherServesWhereItCannotBeRead() throws Exception {
    Image image = LinuxImages.unpack("raid1", dir);
    Path first = image.members().getFirst();
    Path second = image.members().getLast();
    try (var file = new RandomAccessFile(second.toFile(), "rw")) {
      file.seek(2 << 20);
      file.write('x');
    }
    cut(first, 6 << 20);

    Ran ran = export(List.of(second, first), copy());

    assertThat(ran.ok() + ran.err()).contains("trying the other copies");
    assertThat(sha256(copy())).isEqualTo(image.sha256());
  }

  @Test
  void anEntryOnLinuxsListIsComputedFromTheOthersOrElseNamed() throws Exception {
    Image image = LinuxImages.unpack("raid5-ls", dir);
    Path first = image.members().getFirst();
    long sector;
    try (var file = new RandomAccessFile(first.toFile(), "rw")) {
      var block = new byte[Superblock.SIZE_BYTES];
      file.seek(Superblock.OFFSET_BYTES);
      file.readFully(block);
      Superblock own = Superblock.parse(block).orElseThrow();
      assertThat(own.bblogOffsetSectors()).as("the room that mdadm left").isPositive();
      sector = own.dataOffsetSectors() + 8;
      file.seek(Superblock.OFFSET_BYTES);
      file.write(own.toBuilder().feature(Feature.BAD_BLOCKS, true).build().toBytes());
      file.seek(Superblock.OFFSET_BYTES + own.bblogOffsetSectors() * 512L);
      file.writeLong(Long.reverseBytes(sector << 10 | 8));
      file.writeLong(-1);
      file.seek(sector * 512);
      file.write(new byte[4096]);
    }

    export(image.members(), copy()).ok();

    assertThat(sha256(copy())).isEqualTo(image.sha256());
    assertThat(craid("--examine-badblocks", first.toString()).ok().lines())
        .containsExactly(
            "Bad-blocks on " + first + ":",
            "%20d for 8 sectors".formatted(sector),
            "In the array: offset 4096, length 4096");
    assertThat(craid("examine", "--json", first.toString()).ok()).contains("\"offsetBytes\": 4096");
    Ran forced = export(image.members().subList(0, image.members().size() - 1), copy(), "--force");
    assertThat(forced.status()).isEqualTo(1);
    assertThat(forced.err()).contains("bytes 4096 to 8191 are lost");
    assertThat(Files.size(copy())).isEqualTo(image.sizeBytes());
  }

  @Test
  void lostDataLeavesNoFile() throws Exception {
    Image mirror = LinuxImages.unpack("raid1", dir);
    for (Path member : mirror.members()) {
      cut(member, 6 << 20);
    }
    export(mirror.members().subList(0, 0), copy()).refused("MEMBER");
    Ran ran = export(mirror.members(), copy());
    assertThat(ran.status()).isEqualTo(1);
    assertThat(ran.err()).contains("no copy of byte " + (5 << 20));

    List<Path> striped = LinuxImages.unpack("clustered-raid10-n2-4", dir).members();
    export(striped.subList(0, 2), copy()).refused("has no copy");
    export(List.of(striped.getFirst(), mirror.members().getFirst()), copy()).refused("same array");
    Path twin = Files.copy(mirror.members().getFirst(), dir.resolve("twin"));
    export(List.of(mirror.members().getFirst(), twin), copy()).refused("are the same member");
    Files.delete(twin);
    export(LinuxImages.unpack("raid5-ls", dir).members().subList(0, 2), copy())
        .refused("has no copy");
    export(LinuxImages.unpack("raid5-journal-dirty", dir).members().subList(0, 4), copy())
        .refused("the journal is not listed");
    assertNoFileIsLeft();
  }

  @Test
  void aMemberIsNeverOverwrittenAndAnotherFileOnlyByForce() throws Exception {
    List<Path> members = LinuxImages.unpack("raid1", dir).members();
    Path link = Files.createSymbolicLink(dir.resolve("link"), members.getFirst());

    export(members, link, "--force").refused("never overwritten");
    export(members.subList(0, 1), members.getLast(), "--force").refused("never overwritten");
    export(members, dir, "--force").refused("not a regular file");
    export(members, Files.writeString(copy(), "mine")).refused("--force");
    assertThat(copy()).hasContent("mine");
  }

  @Test
  void membersInUseNeedForce() throws Exception {
    Image image = LinuxImages.unpack("raid1", dir);
    try (var disks = new OfflineDisks();
        BlockDevice held =
            disks.opener().open(image.addresses().getLast(), DiskOpener.Access.READ_WRITE)) {
      held.marks().register(7);
      export(image.members(), copy()).refused("is in use");
      assertNoFileIsLeft();

      Ran forced = export(image.members(), copy(), "--force");
      assertThat(forced.ok() + forced.err()).contains("may mix old and new");
    }
    assertThat(sha256(copy())).isEqualTo(image.sha256());
  }

  @Test
  void zerosBecomeHoles() throws Exception {
    List<Path> members = List.of(dir.resolve("a"), dir.resolve("b"));
    for (Path member : members) {
      cut(member, 1L << 30);
    }
    var _ = craid("-C", "v", "-l1", "" + members.getFirst(), "" + members.getLast()).ok();
    try (var file = new RandomAccessFile(members.getFirst().toFile(), "rw")) {
      file.seek(1 << 20);
      file.write(new byte[8 << 20]);
      file.write('x');
    }

    var _ = export(members, copy()).ok();

    assertThat(Files.size(copy())).isEqualTo(1023L << 20);
    assertThat(Long.parseLong(Programs.run("stat", "-c%b", copy()).strip())).isBetween(1L, 256L);
    try (var file = new RandomAccessFile(copy().toFile(), "r")) {
      file.seek(8 << 20);
      assertThat(file.read()).isEqualTo('x');
    }
  }

  @Test
  void onlyATerminalGetsABar() {
    for (boolean terminal : new boolean[] {true, false}) {
      var out = new StringWriter();
      new ProgressBar(new PrintWriter(out), terminal).show(1024, 4096);
      assertThat(out.toString().contains("[=====               ] 25.0% of 4 KiB"))
          .isEqualTo(terminal);
    }
  }
}
