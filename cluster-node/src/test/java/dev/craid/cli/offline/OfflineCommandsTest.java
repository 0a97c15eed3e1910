package dev.craid.cli.offline;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import dev.craid.cli.Craid;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.testing.LinuxImages;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.RandomAccessFile;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.zip.CRC32C;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** create, examine and zero-superblock on real files, with mdadm as the judge. */
class OfflineCommandsTest {
  private static final String UUID = "01234567:89abcdef:00000001:fffffffe";
  private static final List<String> DISKS = List.of("a", "b", "c", "d");

  @TempDir Path dir;

  private record OfflineResult(int status, String out, String err) {}

  @BeforeEach
  void makeDisks() throws IOException {
    for (String disk : DISKS) {
      resize(disk, 5 << 20);
    }
  }

  @Test
  void mdadmReadsAClusteredMirrorAndEverySlot() throws Exception {
    assertThat(
            succeed(
                "create /dev/md/data --level=mirror --bitmap-chunk=64K --delay=7 --uuid="
                    + UUID
                    + " @a @b"))
        .isEqualTo(
            "Created data: raid1, 4 MiB on 2 raid devices, 4 node slots, UUID " + UUID + "\n");

    assertThat(tool("mdadm", "--examine @b"))
        .contains(
            "Version : 1.2",
            "Feature Map : 0x101",
            "Array UUID : " + UUID,
            "Name : data",
            "Cluster Name : craid",
            "Raid Level : raid1",
            "Array Size : 4096 KiB",
            "Data Offset : 2048 sectors",
            "State : active",
            " - correct",
            "Active device 1",
            "Array State : AA ");
    String bitmap = mdadmOnBitmapOf("b");
    assertThat(bitmap)
        .contains(
            "Version : 5",
            "UUID : " + UUID,
            "Chunksize : 64 KB",
            "7s flush period",
            "Cluster nodes : 4");
    assertThat(
            bitmap
                .lines()
                .filter(line -> line.contains("bits (chunks)"))
                .map(line -> line.replaceAll(".*: | \\(\\d.*", "")))
        .containsExactly(
            "64 bits (chunks), 64 dirty",
            "64 bits (chunks), 0 dirty",
            "64 bits (chunks), 0 dirty",
            "64 bits (chunks), 0 dirty");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
      -l10 @a @b @c @d                           | d | Layout : near=2;Chunk Size : 512K;Array Size : 8192 KiB
      -l raid10 -p f2 -c 64 @a @b @c             | c | Layout : far=2;Chunk Size : 64K;Array Size : 6144 KiB
      -l10 --layout=o3 --chunk=4K @a @b @c @d    | a | Layout : offset=3;Chunk Size : 4K
      -l1 --assume-clean @a @b                   | a | State : clean
      -l1 --size=1027 @a @b                      | a | Array Size : 1024 KiB
      -l1 --size=max --bitmap=none @a @b         | a | Feature Map : 0x0;Array Size : 4096 KiB
      -l1 --bitmap=internal @a @b                | a | Feature Map : 0x1;Internal Bitmap : 8 sectors
      -l1 missing @a                             | a | Active device 1;Array State : .A
      -l1 -n2 -x2 @a @b @c @d                    | d | Device Role : spare;Raid Devices : 2;Array State : AA (
      -l1 @a --write-mostly @b                   | b | Flags : write-mostly
      -l1 --nodes=64 --home-cluster=east @a @b   | a | Cluster Name : east
      """)
  void mdadmAgreesWithEachOption(String options, String member, String expected) throws Exception {
    succeed("create data " + options);
    assertThat(tool("mdadm", "--examine @" + member))
        .contains(expected.split(";"))
        .contains(" - correct");
    succeed("examine @" + member);
  }

  @Test
  void writeMostlyMarksOnlyTheMembersAfterIt() {
    succeed("create data -l1 --assume-clean @a --write-mostly @b @c");
    assertThat(examined("@a").get("writeMostly").getAsBoolean()).isFalse();
    assertThat(examined("@c").get("writeMostly").getAsBoolean()).isTrue();
    assertThat(succeed("examine @a")).contains("Slot 0 : 0 dirty");
  }

  @Test
  void slotsOfSeveralPagesAreWhereMdadmLooks() throws Exception {
    resize("a", 200 << 20);
    succeed("create data -l1 --bitmap-chunk=4K --nodes=3 @a missing");
    assertThat(mdadmOnBitmapOf("a"))
        .containsOnlyOnce("50944 bits (chunks), 50944 dirty")
        .containsSubsequence("Node Slot : 2", "Events : 1", "50944 bits (chunks), 0 dirty");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
      data -l1 @a @a                             | is listed twice
      data -l1 @a @b @link                       | is listed twice, also as
      data -l1 @a @hardlink                      | is listed twice, also as
      data -l1 @a @./a                           | is listed twice
      data -l1 @a @tiny                          | tiny is too small
      data -l1 @a @empty                         | empty is too small
      data -l1 @a @nowhere                       | nowhere
      data -l1 --size=5M @a @b                   | is too small
      data -l1 --size=0 @a @b                    | --size is too small
      data -l10 -p f2 --size=512K @a @b          | use at least 1024K
      data -l10 --chunk=8M @a @b                 | is too small
      data -l7 @a @b @c                          | level 7 is not supported
      data -l10 -p n3 @a @b                      | 3 copies on 2 members
      data -l10 -p n1 @a @b                      | layout n1 is impossible
      data -l10 -p x2 @a @b                      | layout x2 is impossible
      data -l10 --chunk=48K @a @b                | power of two
      data -l10 missing missing @a @b            | too many members are missing
      data -l1 missing missing                   | too many members are missing
      data -l1 -x1 @a @b missing                 | a spare cannot be missing
      data -l1 @a                                | at least 2 raid devices
      data -l1 -n3 @a @b                         | 2 members are listed for 3
      data -l1 -p n2 @a @b                       | applies only to raid5, raid6 and raid10
      data -l5 --bitmap=clustered @a @b          | no clustered bitmap with parity
      data -l4 -k ppl @a @b                      | is for raid5
      data -l5 -k ppl -b internal @a @b          | does not go with
      data -l5 -k journal @a @b                  | go only together
      data -l5 -p left-symmetric-6 @a @b         | raid5 has no layout
      data -l6 @a @b                             | from 4 to 253 devices
      data -l0 -b internal @a @b                 | raid0 has no redundancy
      data -l1 --write-behind @a @b              | --write-behind needs
      data -l10 @a -W @b                         | applies only to raid1
      data -l1 @a @b -W                          | no member follows
      data -l1 --nodes=0 @a @b                   | use 2 to 64
      data -l1 --nodes=1 @a @b                   | use 2 to 64
      data -l1 --nodes=65 @a @b                  | use 2 to 64
      data -l1 --nodes=2 --bitmap=none @a @b     | applies only to a clustered bitmap
      data -l1 --bitmap-chunk=2G @a @b           | power of two
      data -l1 --delay=0 @a @b                   | --delay
      data -l1 --uuid=12 @a @b                   | is not a UUID
      data -l1 --home-cluster=a/b @a @b          | not a valid cluster name
      host:data -l1 @a @b                        | not a valid array name
      .. -l1 @a @b                               | not a valid array name
      /dev/md/ -l1 @a @b                         | not a valid array name
      a23456789012345678901234567890123 -l1 @a @b | not a valid array name
      """)
  void badInputChangesNoByteEvenWithForce(String arguments, String cause) throws Exception {
    Files.createSymbolicLink(dir.resolve("link"), dir.resolve("a"));
    Files.createLink(dir.resolve("hardlink"), dir.resolve("a"));
    resize("tiny", 1 << 20);
    resize("empty", 0);
    overwrite("a", 510, 0x55, 0xaa); // A partition table, which --force would wipe.
    refuse("create --force " + arguments, cause);
  }

  @Test
  void onlyForceOverwritesAFileSystemOrAnArray() throws Exception {
    tool("mkfs.ext4", "-q @b");
    refuse("create data -l1 @a @b", "b already holds an ext4 file system; add --force");
    succeed("create old -l1 --force @a @b");
    assertThat(tool("blkid", "-p -o value -s TYPE @b")).isEqualTo("linux_raid_member\n");

    refuse("create data -l1 @c @b", "b already holds a member of md array old");
    succeed("create data -l1 --force @c @b");
    assertThat(examined("@b").get("name").getAsString()).isEqualTo("data");
    succeed("zero-superblock @b");
    succeed("create again -l1 @d @b"); // The file system's signature went with the first --force.
  }

  @Test
  void nothingOverwritesAMemberInUse() throws Exception {
    succeed("create data -l1 @a @b");
    try (var disks = new OfflineDisks();
        BlockDevice held = disks.opener().open(dir.resolve("b").toString(), Access.READ_WRITE)) {
      held.marks().register(0x2a);
      refuse("create other -l1 --force @a @b", "b is in use");
      refuse("zero-superblock --force --evict-keys=0x2a @a @b", "b is in use");
      succeed("examine @b");
    }
    succeed("zero-superblock @a @b");
  }

  @Test
  void zeroSuperblockErasesAllMetadataAndNoData() throws Exception {
    overwrite("a", 1 << 20, 1, 2, 3);
    Map<String, Long> blank = checksums();
    succeed("create data -l1 @a @b");
    refuse("zero-superblock @a @c", "c has no md superblock");

    succeed("zero-superblock @a @b");
    assertThat(checksums()).isEqualTo(blank);
    refuse("examine @a", "a has no md superblock");
  }

  @Test
  void aDamagedSuperblockIsNamedAndErasedOnlyWithForce() throws Exception {
    succeed("create data -l1 @a @b");
    overwrite("a", 4096 + 32, 'x');
    refuse("examine @a", "bad checksum");
    refuse("create data -l1 @a @c", "a damaged md superblock");
    refuse("zero-superblock @b @a", "bad checksum");
    OfflineResult both = craid("examine @a @b");
    assertThat(both.status()).isEqualTo(1);
    assertThat(both.out()).contains("Device Role : active 1");

    succeed("zero-superblock --force @a");
    assertThat(Arrays.copyOf(Files.readAllBytes(dir.resolve("a")), 12288)).containsOnly(0);
  }

  @Test
  void examineReadsLinuxsMembers() throws Exception {
    LinuxImages.unpack("clustered-raid1-degraded", dir);
    String member = "@clustered-raid1-degraded/member0.img";
    assertThat(succeed("examine " + member))
        .contains(
            "Name : linux-md:0",
            "Array Size : 8 MiB",
            "Array State : A.",
            "Cluster Name : reference",
            "Slot 0 : 4 dirty",
            "Slot 3 : 0 dirty, events 0");
    JsonObject facts = examined(member);
    assertThat(facts.get("arraySizeBytes").getAsLong()).isEqualTo(8 << 20);
    assertThat(facts.getAsJsonArray("slots").asList())
        .map(slot -> slot.getAsJsonObject().get("dirtyChunks").getAsInt())
        .containsExactly(4, 0, 0, 0);

    LinuxImages.unpack("raid5-ppl-dirty", dir);
    assertThat(succeed("examine @raid5-ppl-dirty/member0.img"))
        .contains("Raid Level : raid5", "Policy : ppl", "Layout : left-symmetric");
  }

  private OfflineResult refuse(String arguments, String cause) throws IOException {
    Map<String, Long> before = checksums();
    OfflineResult result = craid(arguments);
    assertThat(result.err())
        .hasLineCount(1)
        .startsWith("craid: ")
        .contains(cause)
        .doesNotContain("internal error");
    assertThat(result.status()).isNotZero();
    assertThat(checksums()).isEqualTo(before);
    return result;
  }

  private String succeed(String arguments) {
    OfflineResult result = craid(arguments);
    assertThat(result.err()).isEmpty();
    assertThat(result.status()).isZero();
    return result.out();
  }

  private JsonObject examined(String member) {
    return JsonParser.parseString(succeed("examine --json " + member))
        .getAsJsonObject()
        .getAsJsonArray("members")
        .get(0)
        .getAsJsonObject();
  }

  private OfflineResult craid(String arguments) {
    var out = new StringWriter();
    var err = new StringWriter();
    int status = Craid.run(new PrintWriter(out), new PrintWriter(err), words(arguments));
    return new OfflineResult(status, out.toString(), err.toString());
  }

  /** mdadm finds a member's bitmap only on a block device. */
  private String mdadmOnBitmapOf(String disk) throws Exception {
    Tools.need(Files.isWritable(Path.of("/dev/loop-control")), "loop devices need root");
    String loop = tool("losetup", "--find --show --read-only @" + disk).strip();
    try {
      return tool("mdadm", "--examine-bitmap " + loop);
    } finally {
      tool("losetup", "--detach " + loop);
    }
  }

  private String tool(String program, String arguments) throws Exception {
    Process process =
        new ProcessBuilder(words(Tools.require(program) + " " + arguments))
            .redirectErrorStream(true)
            .start();
    String output = new String(process.getInputStream().readAllBytes(), UTF_8);
    assertThat(process.waitFor()).as(output).isZero();
    return output;
  }

  /** {@code @name} stands for a file in the test's folder. */
  private String[] words(String arguments) {
    return Arrays.stream(arguments.split(" "))
        .map(word -> word.replace("@", dir + "/"))
        .toArray(String[]::new);
  }

  private Map<String, Long> checksums() throws IOException {
    var sums = new HashMap<String, Long>();
    try (var files = Files.list(dir)) {
      for (Path file : files.filter(Files::isRegularFile).toList()) {
        var crc = new CRC32C();
        crc.update(Files.readAllBytes(file));
        sums.put(file.getFileName().toString(), crc.getValue());
      }
    }
    return sums;
  }

  private void resize(String disk, long bytes) throws IOException {
    try (var file = new RandomAccessFile(dir.resolve(disk).toFile(), "rw")) {
      file.setLength(bytes);
    }
  }

  private void overwrite(String disk, long offsetBytes, int... bytes) throws IOException {
    try (var file = new RandomAccessFile(dir.resolve(disk).toFile(), "rw")) {
      file.seek(offsetBytes);
      for (int value : bytes) {
        file.write(value);
      }
    }
  }
}
