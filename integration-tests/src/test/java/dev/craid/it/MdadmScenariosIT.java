package dev.craid.it;

import static dev.craid.it.TestArray.BITMAP_CHUNK_BYTES;
import static dev.craid.it.TestArray.CRAWL_BYTES_PER_SECOND;
import static dev.craid.it.TestArray.MIB;
import static dev.craid.it.TestArray.SIZE_BYTES;
import static dev.craid.proto.MemberState.MEMBER_STATE_IN_SYNC;
import static dev.craid.proto.MemberState.MEMBER_STATE_SPARE;
import static dev.craid.proto.SyncAction.SYNC_ACTION_RECOVER;
import static dev.craid.proto.SyncAction.SYNC_ACTION_RESYNC;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import dev.craid.proto.Array;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.Sync;
import dev.craid.testing.LongRun;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * The scenarios of mdadm's clustermd_tests, with a third node, and with clients writing throughout.
 * A scenario's main commands are craid processes on raid1, and run in the test's process on raid10.
 */
@LongRun
final class MdadmScenariosIT {
  /** The first node's own limit holds a new array's resync until the test has set the array's. */
  @RegisterExtension
  static final SharedCluster shared = new SharedCluster().onFirstNode("--sync-speed-max=4M");

  @Target(ElementType.METHOD)
  @Retention(RetentionPolicy.RUNTIME)
  @ParameterizedTest
  @EnumSource(names = {"RAID1", "RAID10"})
  private @interface OnBothLevels {}

  private ScratchNode a;
  private ScratchNode b;
  private ScratchNode c;

  @BeforeEach
  void nameNodes() {
    a = shared.node(1);
    b = shared.node(2);
    c = shared.node(3);
  }

  @OnBothLevels
  void createUnsynced(Shape shape) throws Exception {
    TestArray array = resyncingOnA(shape);

    for (ScratchNode node : shared.nodes()) {
      assertThat(array.awaitSync(node, SYNC_ACTION_RESYNC, _ -> true).getNode())
          .isEqualTo(a.name());
    }
    assertThat(craid(array, b, "detail")).containsPattern("Sync : resync on node1: \\d+\\.\\d%");
    array.verifyAndStop();
    assertThat(array.syncReadBytes(List.of(b, c))).isZero();
  }

  @ParameterizedTest
  @CsvSource({"RAID1, 0", "RAID1, 1", "RAID10_THREE_WAY, 0", "RAID10, 1"})
  void createCleanAndNamed(Shape shape, int spares) throws Exception {
    TestArray array = shared.array(shape);
    List<String> create = array.prepareCreate(spares, "--assume-clean", "--home-cluster=north");
    assertThat(craid(array, create)).startsWith("Created " + array.name);
    array.assemble(shared.nodes()).load().start(shared.nodes());

    for (ScratchNode node : shared.nodes()) {
      Array seen = node.array(array.name);
      assertThat(seen.getName()).isEqualTo(array.name);
      assertThat(seen.getLevel()).isEqualTo(shape.level());
      assertThat(seen.getBitmap().getKind()).isEqualTo(BitmapKind.BITMAP_KIND_CLUSTERED);
      assertThat(seen.getBitmap().getClusterName()).isEqualTo("north");
    }
    assertSpares(array, spares);
    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.nodes())).isZero();
  }

  @OnBothLevels
  void growBitmapSwitch(Shape shape) throws Exception {
    TestArray array = shared.loaded(shape, 0);
    array.load().stop(b);
    array.load().stop(c);
    array.stop(List.of(b, c));

    for (String kind : List.of("none", "internal", "none", "clustered")) {
      array.awaitIdle(a);
      craid(array, a, "grow", "--bitmap=" + kind);
      array.load().awaitProgress();
      for (String disk : array.disks()) {
        String superblock = Mdadm.examine(disk);
        assertThat(superblock.contains("Internal Bitmap")).isEqualTo(!kind.equals("none"));
        if (!kind.equals("none")) {
          assertThat(Mdadm.examineBitmap(disk))
              .contains("Version : " + (kind.equals("internal") ? 4 : 5));
        }
      }
    }
    craid(array, b, "assemble");
    array.assemble(List.of(c)).load().start(List.of(b, c));
    for (ScratchNode node : shared.nodes()) {
      assertThat(node.array(array.name).getBitmap().getClusterName()).isEqualTo("craid");
    }
    array.verifyAndStop();
  }

  @OnBothLevels
  void growResize(Shape shape) throws Exception {
    TestArray array = shared.loaded(shape, 0);
    long smallBytes = shape.memberDataBytes(SIZE_BYTES);
    array.enlargeDisks((int) smallBytes / 4);

    craid(array, a, "grow", "--size=max");
    array.awaitIdle(b);
    assertSize(array, SIZE_BYTES + SIZE_BYTES / 4);
    long readBytes = array.syncReadBytes(List.of(a));
    assertThat(readBytes).isGreaterThanOrEqualTo(shape.copies * (SIZE_BYTES / 4L));
    assertThat(array.syncReadBytes(List.of(b, c))).isZero();
    array.load().stop();
    shared.cluster.write(c, array.name, SIZE_BYTES, Cluster.bytes(1, MIB));
    shared.cluster.assertReads(array.name, SIZE_BYTES, Cluster.bytes(1, MIB));
    shared.cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
    array.awaitCleanBitmap(a);

    craid(array, a, "grow", "--size=" + smallBytes / 1024, "--force");
    array.awaitIdle(b);
    assertSize(array, SIZE_BYTES);
    assertThat(array.syncReadBytes(shared.nodes())).isEqualTo(readBytes);
    array.load().start(shared.nodes());
    array.verifyAndStop();
  }

  @ParameterizedTest
  @CsvSource({"0, true", "1, true", "1, false"})
  void growAdd(int spares, boolean withNewDisk) throws Exception {
    TestArray array = shared.loaded(Shape.RAID1, spares);

    if (withNewDisk) {
      craid(array, a, "grow", "--raid-devices=3", "--add", array.newDisk());
    } else {
      craid(array, a, "grow", "--raid-devices=3");
    }

    assertThat(TestArray.members(array.awaitIdle(b), MEMBER_STATE_IN_SYNC)).hasSize(3);
    assertSpares(array, withNewDisk ? spares : 0);
    array.verifyAndStop();
  }

  @OnBothLevels
  void manageAdd(Shape shape) throws Exception {
    TestArray array = shared.loaded(shape, 0);
    craid(array, a, "fail", array.disk(0));
    craid(array, b, "remove", array.disk(0));
    array.load().awaitProgress();
    String blank = array.newDisk();

    craid(array, a, "add", blank);

    assertThat(TestArray.members(array.awaitIdle(c), MEMBER_STATE_IN_SYNC))
        .contains(blank)
        .doesNotContain(array.disk(0));
    array.verifyAndStop();
  }

  @OnBothLevels
  void manageAddSpare(Shape shape) throws Exception {
    TestArray array = shared.loaded(shape, 0);

    craid(array, a, "add", array.newDisk());
    assertSpares(array, 1);
    array.run(b, "add", array.newDisk());
    assertSpares(array, 2);

    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.nodes())).isZero();
  }

  @OnBothLevels
  void manageReAdd(Shape shape) throws Exception {
    TestArray array = shared.served(shape, 0);
    array.load().confineTo(MIB);
    array.load().start(shared.nodes());
    array.run(a, "fail", array.disk(0));
    array.run(a, "remove", array.disk(0));
    array.load().awaitProgress();

    craid(array, b, "re-add", array.disk(0));

    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.nodes())).isBetween(1L, (long) MIB);
  }

  @OnBothLevels
  void switchRecovery(Shape shape) throws Exception {
    int busyBytes = 4 * BITMAP_CHUNK_BYTES;
    // No bit is cleared while degraded, so the chunks of the node that stops get a resync.
    long resyncBytes = (long) shape.copies * busyBytes;
    TestArray array = shared.served(shape, 1);
    array.load().confineTo(busyBytes);
    array.load().start(shared.nodes());
    array.limitSync(a, 4 * CRAWL_BYTES_PER_SECOND);
    array.run(a, "fail", array.disk(0));
    Sync first = array.awaitSync(a, SYNC_ACTION_RECOVER, sync -> sync.getDoneBytes() > resyncBytes);
    array.limitSync(a, CRAWL_BYTES_PER_SECOND);
    ScratchNode worker =
        shared.nodes().stream()
            .filter(node -> node.name().equals(first.getNode()))
            .findFirst()
            .orElseThrow();

    array.load().stop(worker);
    craid(array, worker, "stop");

    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.except(worker)))
        .as("what was left after the checkpoint")
        .isStrictlyBetween(
            resyncBytes, resyncBytes + first.getTotalBytes() - first.getDoneBytes() + 1);
  }

  @OnBothLevels
  void switchResync(Shape shape) throws Exception {
    TestArray array = resyncingOnA(shape);

    array.load().stop(a);
    array.stop(List.of(a));
    array.awaitSync(b, SYNC_ACTION_RESYNC, sync -> !sync.getNode().equals(a.name()));
    array.limitSync(b, 0);
    craid(array, c, "wait");

    long readBytes = array.syncReadBytes(shared.nodes());
    array.assemble(List.of(a)).load().start(List.of(a));
    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.nodes())).isEqualTo(readBytes);
  }

  private TestArray resyncingOnA(Shape shape) throws IOException {
    TestArray array = shared.array(shape).create(0).assemble(List.of(a));
    array.limitSync(a, CRAWL_BYTES_PER_SECOND);
    array.assemble(List.of(b, c)).load().start(shared.nodes());
    array.awaitSync(b, SYNC_ACTION_RESYNC, sync -> sync.getNode().equals(a.name()));
    return array;
  }

  @CanIgnoreReturnValue
  private static String craid(TestArray array, ScratchNode node, String command, String... rest)
      throws IOException, InterruptedException {
    var line = new ArrayList<>(List.of(command, array.name, "--admin=" + node.adminAddress()));
    line.addAll(List.of(rest));
    return craid(array, line);
  }

  private static String craid(TestArray array, List<String> line)
      throws IOException, InterruptedException {
    Result result =
        array.shape == Shape.RAID1
            ? shared.cluster.craid(line.toArray(String[]::new))
            : InProcess.craid(line);
    return result.ok().out();
  }

  private static void assertSpares(TestArray array, int count) throws IOException {
    for (ScratchNode node : shared.nodes()) {
      assertThat(TestArray.members(node.array(array.name), MEMBER_STATE_SPARE)).hasSize(count);
    }
  }

  private static void assertSize(TestArray array, long sizeBytes) throws IOException {
    for (ScratchNode node : shared.nodes()) {
      try (NbdClient client = node.connect(array.name)) {
        assertThat(client.sizeBytes()).as("the size on %s", node.name()).isEqualTo(sizeBytes);
      }
    }
  }
}
