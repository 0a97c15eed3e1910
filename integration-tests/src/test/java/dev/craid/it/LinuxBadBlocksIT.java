package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.disk.file.FileDevice;
import dev.craid.md.BadBlockList;
import dev.craid.md.BadBlockPage;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.ArrayRequest;
import dev.craid.testing.LongRun;
import dev.craid.testing.Programs;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Bad-block lists go both ways between craid and Linux md, in one boot of an emulated guest. */
@LongRun
final class LinuxBadBlocksIT {
  private static final int MIB = 1 << 20;
  private static final int PAGE = 4096;

  /** Of the array. In each array here it lies in the first chunk, which member 0 holds. */
  private static final int LOST = 2 * PAGE;

  private static final String SCRIPT =
      """
      set -e
      modprobe loop
      md=/sys/block/md0/md
      attach() {
        loops=
        for file in /share/$1.?.img; do
          loop=$(losetup -f)
          losetup $loop $file
          loops="$loops $loop"
        done
      }
      idle() { while [ "$(cat $md/sync_action)" != idle ]; do sleep 0.05; done; }
      stop() { mdadm --stop /dev/md0; for loop in $loops; do losetup -d $loop; done; }
      page() { dd if=/dev/md0 of=/dev/null bs=4k skip=$1 count=1 iflag=direct 2>/dev/null && echo read || echo EIO; }
      list() { # The array's third page, on the member with this role.
        echo $(($(cat $md/rd$1/offset) + 16)) 8 >$md/rd$1/bad_blocks
      }
      ours() {
        attach $1
        mdadm --assemble --run /dev/md0 $loops
        idle
        echo "$1 reads $(page 1) $(page 2) $(page 3)"
      }
      theirs() {
        attach $1
        mdadm --create /dev/md0 --run --quiet --name "$@" $loops
        mdadm --wait /dev/md0 || :
        dd if=/share/data of=/dev/md0 bs=64k oflag=direct conv=fsync status=none
      }

      for name in clustered raid10; do
        ours $name
        dd if=/share/data of=/dev/md0 bs=4k skip=2 seek=2 count=1 oflag=direct conv=fsync status=none
        echo "$name mended $(page 2)"
        stop
      done
      ours raid5
      stop

      theirs linux5 --level=5 --raid-devices=3 --chunk=64 --bitmap=internal
      list 0
      sleep 1
      stop
      theirs unlisted --level=1 --raid-devices=2 --bitmap=clustered --home-cluster=craid
      list 0 2>/dev/null || echo "a clustered array of mdadm's takes no entry"
      stop
      theirs linux1 --level=1 --raid-devices=2 --bitmap=internal
      list 0
      list 1
      sleep 1
      stop
      """;

  @RegisterExtension final Cluster cluster = new Cluster();
  private final byte[] data = Cluster.bytes(1, MIB);

  @Test
  @Timeout(600)
  void eachHonoursTheOthersLists() throws Exception {
    Tools.require("qemu-system-x86_64");
    Tools.require("apt-get");
    Tools.require("mdadm");
    create("clustered", 2, "--level=1");
    create("raid10", 2, "--level=10", "--chunk=64K", "--bitmap=internal");
    create("raid5", 3, "--level=5", "--chunk=64K");
    ScratchNode node = cluster.startNodes(1).getFirst();
    for (String name : List.of("clustered", "raid10", "raid5")) {
      rebuildAcrossABadBlock(node, name);
    }
    cluster.stopNodes();
    assertThat(Programs.run("mdadm", "--examine-badblocks", member("raid5", 1)))
        .containsPattern("\\s" + (2 * MIB + LOST) / 512 + " for 8 sectors");
    assertThat(InProcess.craid(List.of("--examine-badblocks", member("raid5", 1))).ok().out())
        .startsWith(Programs.run("mdadm", "--examine-badblocks", member("raid5", 1)))
        .contains("In the array: offset %d, length %d".formatted((64 << 10) + LOST, PAGE));

    cluster.sparse(5 * MIB, "linux5.0.img", "linux5.1.img", "linux5.2.img");
    cluster.sparse(5 * MIB, "linux1.0.img", "linux1.1.img", "unlisted.0.img", "unlisted.1.img");
    Result guest = runGuest();
    assertThat(guest.out().lines())
        .as("%s", guest)
        .containsSubsequence(
            "clustered reads read EIO read",
            "clustered mended read",
            "raid10 reads read EIO read",
            "raid10 mended read",
            "raid5 reads read EIO read",
            "a clustered array of mdadm's takes no entry");

    overwriteLostPage(member("linux5", 0));
    node.start();
    node.awaitReady();
    for (String name : List.of("raid10", "linux5")) {
      assertThat(cluster.awaitIdle(node, name).getLostBytes()).isZero();
      cluster.assertReads(name, 0, data);
    }
    assertThat(InProcess.craid(repair(node, "linux5")).status()).isZero();
    assertThat(Programs.run("mdadm", "--examine-badblocks", member("linux5", 0))).contains("empty");

    // On a clustered array, Linux takes an entry off only in memory.
    for (String name : List.of("linux1", "clustered")) {
      assertLost(node, name);
      cluster.write(node, name, LOST, Arrays.copyOfRange(data, LOST, LOST + PAGE));
      cluster.assertReads(name, 0, data);
      assertThat(InProcess.craid(repair(node, name)).status()).isZero();
    }
  }

  /** Member 0's entry is written by the test. Member 1's is the node's own work. */
  private void rebuildAcrossABadBlock(ScratchNode node, String name) throws Exception {
    var request = ArrayRequest.newBuilder().setArray(name).build();
    cluster.awaitIdle(node, name);
    cluster.write(node, name, 0, data);
    var _ = node.admin().stop(request);
    try (var loops = new IoLoops(1, IoLoops.Transport.best());
        BlockDevice disk =
            FileDevice.open(loops, member(name, 0), DiskOpener.Access.READ_WRITE, CacheMode.NONE)) {
      var io = new BlockingIo(loops.control());
      var metadata = new MemberMetadata(io);
      Superblock own = metadata.readSuperblock(disk).orElseThrow();
      long first = own.dataOffsetSectors() + LOST / 512;
      var list = BadBlockList.of(List.of(new BadBlockList.Run(first, first + PAGE / 512)));
      BadBlockPage page = BadBlockPage.placesFor(list, own, 0).getFirst();
      page.write(io, disk);
      metadata.writeSuperblock(disk, own.toBuilder().badBlocks(page).build());
    }
    var _ = node.admin().assemble(request);
    cluster.awaitIdle(node, name);
    String admin = "--admin=" + node.adminAddress();
    InProcess.craid(List.of("fail", name, member(name, 1), admin)).ok();
    InProcess.craid(List.of("add", name, member(name, 1), "--force", admin)).ok();
    assertLost(node, name);
  }

  private void assertLost(ScratchNode node, String name) throws Exception {
    Array array = cluster.awaitIdle(node, name);
    assertThat(array.getHealth()).isEqualTo(ArrayHealth.ARRAY_HEALTH_OPTIMAL);
    try (NbdClient client = node.connect(name)) {
      assertThat(client.read(0, LOST)).isEqualTo(Arrays.copyOf(data, LOST));
      assertThatThrownBy(() -> client.read(LOST, PAGE)).isInstanceOf(IOException.class);
    }
    Result repair = InProcess.craid(repair(node, name));
    assertThat(repair.status()).isEqualTo(1);
    assertThat(repair.out()).contains("lost: offset %d, length %d".formatted(LOST, PAGE));
  }

  private static List<String> repair(ScratchNode node, String name) {
    return List.of("repair", name, "--wait", "--admin=" + node.adminAddress());
  }

  private Result runGuest() throws Exception {
    Files.write(cluster.path("data"), data);
    var guest =
        new ProcessBuilder(
            Tools.projectRoot().resolve("integration-tests/linux/linux-md").toString(),
            "--cluster",
            "craid",
            "--share",
            cluster.path("").toString(),
            Files.writeString(cluster.path("guest.sh"), SCRIPT).toString());
    guest.environment().put("LINUX_MD_CONSOLE", cluster.path("console.log").toString());
    return cluster.start(guest).await(Duration.ofMinutes(8)).ok();
  }

  private static void overwriteLostPage(String member) throws IOException {
    try (var file = new RandomAccessFile(member, "rw")) {
      var block = new byte[Superblock.SIZE_BYTES];
      file.seek(Superblock.OFFSET_BYTES);
      file.readFully(block);
      file.seek(Superblock.parse(block).orElseThrow().dataOffsetSectors() * 512 + LOST);
      file.write(new byte[PAGE]);
    }
  }

  private String member(String name, int number) {
    return cluster.path(name + "." + number + ".img").toString();
  }

  private void create(String name, int members, String... options) throws IOException {
    var arguments = new ArrayList<>(List.of("create", name, "--force", "--size=1M"));
    arguments.addAll(List.of(options));
    for (int number = 0; number < members; number++) {
      cluster.noise(3 * MIB, name + "." + number + ".img");
      arguments.add(member(name, number));
    }
    InProcess.craid(arguments).ok();
  }
}
