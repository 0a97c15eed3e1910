package dev.craid.it;

import static dev.craid.it.TestArray.CRAWL_BYTES_PER_SECOND;
import static dev.craid.it.TestArray.MIB;
import static dev.craid.proto.SyncAction.SYNC_ACTION_RECOVER;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.testing.Tools;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Linux md, in one boot of an emulated guest, assembles arrays in each state that we leave them.
 */
final class LinuxAssemblesIT {
  private static final Duration GUEST_LIMIT = Duration.ofMinutes(8);

  /** Prints a line for each array: its name, degraded roles once idle, and the data's sha256. */
  private static final String SCRIPT =
      """
      set -e
      check() {
          name=$1
          shift
          mdadm --assemble --run /dev/md0 "$@"
          mdadm --wait /dev/md0 || : # fails when there is nothing to wait for
          while grep -Eq 'resync|recovery' /proc/mdstat; do sleep 0.1; done
          sum=$(dd if=/dev/md0 bs=1M iflag=direct status=none | sha256sum | cut -c 1-64)
          echo "$name degraded=$(cat /sys/block/md0/md/degraded) $sum"
          mdadm --stop /dev/md0
      }
      """;

  @RegisterExtension static final SharedCluster shared = new SharedCluster();

  private final Cluster cluster = shared.cluster;
  private final StringBuilder script = new StringBuilder(SCRIPT);
  private final List<String> disks = new ArrayList<>();
  private final List<String> expected = new ArrayList<>();
  private final List<TestArray> whole = new ArrayList<>();

  /** The first run also builds the guest. */
  @Test
  @Timeout(600)
  void cleanDegradedGrownAndHalfRebuilt() throws Exception {
    Tools.require("qemu-system-x86_64");
    Tools.require("apt-get");
    for (Shape shape : List.of(Shape.RAID1, Shape.RAID10)) {
      leave("clean", loaded(shape), 0);
      leave("degraded", degraded(shape), 1);
      leave("grown", grown(shape), 0);
      leave("half-rebuilt", halfRebuilt(shape), 0);
    }

    Path file = Files.writeString(cluster.path("guest.sh"), script);
    var guest =
        new ProcessBuilder(
            Tools.projectRoot().resolve("integration-tests/linux/linux-md").toString(),
            "--cluster",
            "craid",
            file.toString());
    guest.command().addAll(disks);
    guest.environment().put("LINUX_MD_CONSOLE", cluster.path("console.log").toString());
    Result result = cluster.start(guest).await(GUEST_LIMIT).ok();

    assertThat(result.out().lines()).as("%s", result).containsSubsequence(expected);
    for (TestArray array : whole) {
      cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
    }
  }

  /** Small, since the guest is slow. */
  private static TestArray loaded(Shape shape) throws IOException {
    TestArray array = shared.array(shape, 4L * MIB).create(0, "--assume-clean");
    array.assemble(shared.nodes()).load().start(shared.nodes());
    return array;
  }

  private static TestArray degraded(Shape shape) throws IOException {
    TestArray array = loaded(shape);
    array.run(shared.node(2), "fail", array.disk(0));
    return array;
  }

  private static TestArray grown(Shape shape) throws IOException {
    TestArray array = loaded(shape);
    String before = bitmapOffset(array);
    array.enlargeDisks(MIB);
    array.run(shared.node(2), "grow", "--size=max");
    array.awaitIdle(shared.node(2));
    assertThat(bitmapOffset(array)).isNotEqualTo(before);
    if (shape == Shape.RAID1) {
      String third = array.newDisk();
      shared.cluster.noise(Files.size(Path.of(array.disk(0))), third);
      array.run(shared.node(3), "grow", "--raid-devices=3", "--add", third);
      array.awaitIdle(shared.node(3));
    }
    return array;
  }

  private static TestArray halfRebuilt(Shape shape) throws IOException {
    TestArray array = degraded(shape);
    ScratchNode node = shared.node(1);
    array.run(node, "remove", array.disk(0));
    shared.cluster.noise(Files.size(Path.of(array.disk(0))), "blank");
    Files.move(
        shared.cluster.path("blank"), Path.of(array.disk(0)), StandardCopyOption.REPLACE_EXISTING);
    array.limitSync(node, CRAWL_BYTES_PER_SECOND);
    array.run(node, "add", array.disk(0));
    array.awaitSync(node, SYNC_ACTION_RECOVER, _ -> true);
    array.run(node, "sync-action", "frozen");
    array.await(
        node,
        "a checkpoint",
        seen -> seen.getMembersList().stream().anyMatch(each -> each.getRecoveryOffsetBytes() > 0));
    assertThat(Mdadm.examine(array.disk(0))).containsPattern("Recovery Offset : [1-9]");
    return array;
  }

  private void leave(String state, TestArray array, int degradedRoles)
      throws IOException, InterruptedException {
    array.load().awaitProgress();
    array.load().verify(shared.nodes());
    String name = state + "-" + array.shape.level();
    String sha256 = Digests.ofExport(shared.node(1), array.name);
    array.stop(shared.nodes());

    expected.add("%s degraded=%d %s".formatted(name, degradedRoles, sha256));
    script.append("check ").append(name);
    for (String disk : array.disks()) {
      script.append(" /dev/vd").append((char) ('a' + disks.size()));
      disks.add(disk);
    }
    script.append('\n');
    if (degradedRoles == 0) {
      whole.add(array);
    }
  }

  private static String bitmapOffset(TestArray array) throws IOException {
    return Mdadm.examine(array.disk(0))
        .lines()
        .filter(line -> line.startsWith("Internal Bitmap"))
        .findFirst()
        .orElseThrow();
  }
}
