package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.md.Superblock;
import dev.craid.node.Listeners;
import dev.craid.proto.Node;
import dev.craid.tools.scratch.FreePorts;
import dev.craid.tools.scratch.ScratchCluster;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A node or a command that must keep off the members says why in one line, and changes no byte. */
final class RefusalsIT {
  private static final int NAME_OFFSET_BYTES = Superblock.OFFSET_BYTES + 32;
  private static final int FEATURE_MAP = 8;
  private static final int CHECKSUM = 216;

  @RegisterExtension static final SharedCluster shared = new SharedCluster();

  private final Cluster cluster = shared.cluster;

  @Test
  void aBadChecksum() throws Exception {
    TestArray array = shared.array(Shape.RAID1).create(0);
    try (var file = new RandomAccessFile(array.disk(1), "rw")) {
      file.seek(NAME_OFFSET_BYTES);
      file.write('x');
    }

    assertRefused(array, node(array.disks()), array.disk(1), "checksum");
  }

  @Test
  void anUnknownFeatureBit() throws Exception {
    TestArray array = shared.array(Shape.RAID1).create(0);
    for (String disk : array.disks()) {
      setFeatureBit(disk, 20);
    }

    assertRefused(array, node(array.disks()), "feature", "0x100000");
  }

  @Test
  void ofThreeNodesThatStartTogetherOnTwoSlotsExactlyOneIsRefused() throws Exception {
    cluster.stopNodes();
    TestArray array = shared.array(Shape.RAID1).create(0, "--assume-clean", "--nodes=2");
    for (ScratchNode node : shared.nodes()) {
      node.start();
    }

    Eventually.until("a refusal", () -> !shared.nodes().stream().allMatch(ScratchNode::isRunning));
    ScratchNode refused =
        shared.nodes().stream().filter(node -> !node.isRunning()).findFirst().orElseThrow();
    assertThat(refused.process().awaitExit(Cluster.PATIENCE)).isNotZero();
    assertThat(shared.log(refused).lines().toList().getLast())
        .startsWith("craid: ")
        .contains("all 2 bitmap slots are taken");
    for (ScratchNode node : shared.except(refused)) {
      node.awaitReady();
    }
    assertThat(array.awaitIdle(array.servers().getFirst()).getNodesList())
        .map(Node::getSlot)
        .containsExactlyInAnyOrder(0, 1);
    assertRefused(array, node(array.disks()), "all 2 bitmap slots are taken", "grow --nodes");

    array.load().start(shared.except(refused));
    array.verifyAndStop();
    cluster.craid(line(array.disks(), "grow", array.name, "--nodes=3")).ok();
    shared.start(List.of(refused));
    array.assemble(shared.except(refused)).load().start(shared.nodes());
    array.verifyAndStop();
  }

  @Test
  void aNodeOfAnotherZooKeeper() throws Exception {
    TestArray array = shared.served(Shape.RAID1, 0);
    try (var other = new ScratchCluster(Cluster.LAUNCHER, cluster.path("other"))) {
      other.zooKeeper().start();
      other.zooKeeper().awaitReady();

      assertRefused(
          array, node(other.zooKeeperAddress(), array.disks()), "in use", "another ZooKeeper");
    }
    assertStillWorks(array);
  }

  @Test
  void offlineCommandsOnMembersInUse() throws Exception {
    TestArray array = shared.served(Shape.RAID1, 0);

    for (String[] command :
        List.of(
            line(array.disks(), "create", "other", "--level=1", "--force"),
            line(array.disks(), "zero-superblock", "--force"),
            line(array.disks(), "grow", array.name, "--nodes=8"))) {
      assertRefused(array, command, array.disk(0) + " is in use", "stop the array");
    }
    assertStillWorks(array);
  }

  @Test
  void aJoinerThatLacksAMember() throws Exception {
    TestArray array = shared.served(Shape.RAID1, 0);

    assertRefused(array, node(List.of(array.disk(0))), "cannot reach a member", "device list");
    assertStillWorks(array);
  }

  private void assertRefused(TestArray array, String[] command, String... parts)
      throws IOException, InterruptedException {
    List<String> before = Digests.ofFiles(array.disks());
    cluster.craid(command).refused(parts);
    assertThat(Digests.ofFiles(array.disks())).isEqualTo(before);
  }

  private static void assertStillWorks(TestArray array) throws IOException, InterruptedException {
    array.load().start(shared.nodes());
    array.verifyAndStop();
  }

  private String[] node(List<String> members) throws IOException {
    return node(cluster.zooKeeperAddress(), members);
  }

  private static String[] node(InetSocketAddress zooKeeper, List<String> members)
      throws IOException {
    return line(
        members,
        "node",
        "--name=newcomer",
        "--zookeeper=" + Listeners.text(zooKeeper),
        "--nbd=" + Listeners.text(FreePorts.take()),
        "--admin=" + Listeners.text(FreePorts.take()),
        "--http=" + Listeners.text(FreePorts.take()));
  }

  private static String[] line(List<String> members, String... command) {
    return Stream.concat(Stream.of(command), members.stream()).toArray(String[]::new);
  }

  /** Keeps the checksum right: it is a sum of 32-bit words, with the carry added back. */
  private static void setFeatureBit(String disk, int bit) throws IOException {
    try (var file = new RandomAccessFile(disk, "rw")) {
      var block = ByteBuffer.allocate(Superblock.SIZE_BYTES).order(ByteOrder.LITTLE_ENDIAN);
      file.seek(Superblock.OFFSET_BYTES);
      file.readFully(block.array());
      long sum = Integer.toUnsignedLong(block.getInt(CHECKSUM)) + (1L << bit);
      block.putInt(FEATURE_MAP, block.getInt(FEATURE_MAP) | 1 << bit);
      block.putInt(CHECKSUM, (int) (sum + (sum >>> 32)));
      file.seek(Superblock.OFFSET_BYTES);
      file.write(block.array());
    }
  }
}
