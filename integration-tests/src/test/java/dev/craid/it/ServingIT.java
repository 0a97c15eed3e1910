package dev.craid.it;

import static dev.craid.it.TestArray.BITMAP_CHUNK_BYTES;
import static dev.craid.it.TestArray.MIB;
import static dev.craid.it.TestArray.SIZE_BYTES;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import dev.craid.proto.Node;
import dev.craid.testing.Programs;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Pattern;
import org.assertj.core.api.ThrowingConsumer;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Healthy arrays on three nodes, seen through standard clients and tools. */
final class ServingIT {
  @RegisterExtension static final SharedCluster shared = new SharedCluster();

  private final Cluster cluster = shared.cluster;

  @Test
  void qemuImgNbdinfoAndNbdcopyAgreeAcrossNodes() throws Exception {
    TestArray array = shared.served(Shape.RAID10, 0);
    cluster.noise(SIZE_BYTES, "first.raw", "second.raw");

    assertThat(cluster.tool("nbdinfo", uri(1, array)).ok().out())
        .contains(
            "export-size: " + SIZE_BYTES,
            "can_flush: true",
            "can_fua: true",
            "can_multi_conn: true",
            "can_trim: true",
            "can_zero: true");
    cluster
        .tool("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", "first.raw", uri(1, array))
        .ok();
    cluster.tool("nbdcopy", uri(2, array), "copy.raw").ok();
    assertThat(Files.mismatch(cluster.path("copy.raw"), cluster.path("first.raw"))).isEqualTo(-1);
    cluster.tool("nbdcopy", "--flush", "second.raw", uri(2, array)).ok();
    cluster.tool("qemu-img", "compare", "-f", "raw", "-F", "raw", "second.raw", uri(3, array)).ok();
    cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
  }

  /** Above 4 MiB, buffers no longer come from the pool. */
  @Test
  void requestsOfAnyLengthUpToTheLimitAreServed() throws Exception {
    TestArray array = shared.array(Shape.RAID10, 34L * MIB).create(0, "--assume-clean");
    array.assemble(shared.nodes());

    for (int lengthBytes : List.of(512, 4 * MIB + 512, 11 * MIB - 4096, 32 * MIB)) {
      byte[] data = Cluster.bytes(lengthBytes, lengthBytes);
      cluster.write(shared.node(1), array.name, 512, data);
      cluster.assertReads(array.name, 512, data);
    }
    cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
  }

  @Test
  void ext4WrittenThroughOneNodeIsCleanThroughAnother() throws Exception {
    Tools.need(
        Files.isWritable(Path.of("/dev/fuse")) && Files.isWritable(Path.of("/dev/loop-control")),
        "mounting needs FUSE and loop devices, and so root");
    TestArray array = shared.served(Shape.RAID1, 0);
    byte[] content = Cluster.bytes(1, 2 * MIB);
    Path mount = Files.createDirectory(cluster.path("ext4"));

    withNbdfuse(
        uri(1, array),
        disk -> {
          Programs.run("mkfs.ext4", "-q", "-F", disk);
          Programs.run("mount", "-o", "loop", disk, mount);
          try {
            Files.write(Files.createDirectory(mount.resolve("folder")).resolve("file"), content);
          } finally {
            Programs.run("umount", mount);
          }
        });
    withNbdfuse(
        uri(2, array),
        disk -> {
          Programs.run("e2fsck", "-f", "-n", disk);
          Programs.run("debugfs", "-R", "dump /folder/file " + cluster.path("dumped"), disk);
        });

    assertThat(Arrays.mismatch(Files.readAllBytes(cluster.path("dumped")), content)).isEqualTo(-1);
    cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID1", "RAID10"})
  void mdadmReadsEverySlotOfEveryMember(Shape shape) throws Exception {
    TestArray array = shared.served(shape, 0);
    array.run(shared.node(1), "tune", "--delay=1h");
    var dirty = new ArrayList<>(List.of(0, 0, 0, 0));
    for (Node node : shared.node(1).array(array.name).getNodesList()) {
      int chunks = Integer.parseInt(node.getName().substring("node".length()));
      array.load().write(shared.node(chunks), chunks * MIB, chunks * BITMAP_CHUNK_BYTES);
      dirty.set(node.getSlot(), chunks);
    }
    assertMdadmReads(array, dirty);

    array.verifyAndStop();
    assertMdadmReads(array, List.of(0, 0, 0, 0));
  }

  @Test
  void steadyReadsAndWritesCauseNoZooKeeperWrite() throws Exception {
    TestArray array = shared.served(Shape.RAID1, 0);
    array.awaitIdle(shared.node(1));
    String before = lastTransaction();

    array.load().start(shared.nodes());
    array.load().awaitWrites(shared.nodes(), 200);
    array.load().verify(shared.nodes());
    array.awaitCleanBitmap(shared.node(1));

    assertThat(lastTransaction()).isEqualTo(before);
    array.run(shared.node(1), "fail", array.disk(1));
    assertThat(lastTransaction()).isNotEqualTo(before);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID1", "RAID10"})
  void trimLeavesTheCopiesEqualAndItsNeighboursAlone(Shape shape) throws Exception {
    TestArray array = shared.served(shape, 0);
    int startBytes = MIB - 512;
    int endBytes = 3 * MIB + 1024;
    byte[] expected;
    try (NbdClient client = shared.node(1).connect(array.name)) {
      expected = client.read(0, SIZE_BYTES);
      client.trim(startBytes, endBytes - startBytes);
      byte[] trimmed = client.read(startBytes, endBytes - startBytes);
      assertThat(Arrays.copyOfRange(trimmed, MIB, MIB + 4096)).containsOnly(0);
      System.arraycopy(trimmed, 0, expected, startBytes, trimmed.length);
    }

    cluster.assertReads(array.name, 0, expected);
    cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
  }

  @Test
  void oneNodeServesSeveralArraysAndStopsOneAlone() throws Exception {
    ScratchNode node = shared.node(1);
    var arrays = new ArrayList<TestArray>();
    for (Shape shape : List.of(Shape.RAID1_THREE_WAY, Shape.RAID10_FAR, Shape.RAID10_OFFSET)) {
      TestArray array = shared.array(shape).create(0).assemble(shared.nodes());
      array.load().start(shared.nodes());
      arrays.add(array);
    }
    String list = cluster.tool("nbdinfo", "--list", node.nbdUri("")).ok().out();
    for (TestArray array : arrays) {
      assertThat(list).contains("export=\"" + array.name + "\"");
    }

    for (TestArray array : arrays) {
      array.verifyAndStop();
      assertThatIOException()
          .isThrownBy(() -> node.connect(array.name).close())
          .withMessageContaining("refused export");
    }
  }

  private static void assertMdadmReads(TestArray array, List<Integer> dirtyBySlot)
      throws IOException {
    for (int role = 0; role < array.shape.members; role++) {
      assertThat(Mdadm.examine(array.disk(role)))
          .containsPattern("Checksum : \\p{XDigit}+ - correct")
          .contains(
              "Version : 1.2",
              "Raid Level : " + array.shape.level(),
              "Device Role : Active device " + role,
              "Array State : " + "A".repeat(array.shape.members) + " ");
      String bitmap = Mdadm.examineBitmap(array.disk(role));
      assertThat(bitmap).contains("Version : 5", "Cluster nodes : 4", "Node Slot : 3");
      assertThat(Pattern.compile("(\\d+) dirty").matcher(bitmap).results())
          .map(match -> Integer.parseInt(match.group(1)))
          .as(bitmap)
          .isEqualTo(dirtyBySlot);
    }
  }

  private void withNbdfuse(String uri, ThrowingConsumer<Path> action) throws Exception {
    Path folder = Files.createTempDirectory(cluster.path(""), "fuse-");
    Path disk = folder.resolve("disk");
    Running fuse = cluster.startTool("nbdfuse", disk.toString(), uri);
    Eventually.until("nbdfuse", () -> Files.exists(disk) || !fuse.process().isAlive());
    assertThat(disk).as(fuse.err()).exists();
    try {
      action.accept(disk);
    } finally {
      // A loop device lets go of its file a little after the unmount.
      Programs.run("umount", "--lazy", folder);
    }
    fuse.await().ok();
  }

  private String lastTransaction() throws IOException {
    try (var socket = new Socket()) {
      socket.connect(cluster.zooKeeperAddress());
      socket.getOutputStream().write("srvr".getBytes(UTF_8));
      return new String(socket.getInputStream().readAllBytes(), UTF_8)
          .lines()
          .filter(line -> line.startsWith("Zxid:"))
          .findFirst()
          .orElseThrow();
    }
  }

  private static String uri(int node, TestArray array) {
    return shared.node(node).nbdUri(array.name);
  }
}
