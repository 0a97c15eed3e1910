package dev.craid.it;

import static dev.craid.it.TestArray.MIB;
import static dev.craid.it.TestArray.SIZE_BYTES;
import static dev.craid.proto.MemberState.MEMBER_STATE_REPLACEMENT;
import static dev.craid.proto.SyncAction.SYNC_ACTION_RECOVER;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** What an operator types and reads, under write load. */
final class AdminCommandsIT {
  @RegisterExtension static final SharedCluster shared = new SharedCluster();

  private final Cluster cluster = shared.cluster;

  @ParameterizedTest
  @EnumSource(names = {"RAID1_THREE_WAY", "RAID10_THREE_WAY"})
  void checkFindsTheOneBadBlockAndRepairTakesTheMajority(Shape shape) throws Exception {
    TestArray array = shared.served(shape, 0);
    array.load().confineTo(4 * MIB);
    array.load().start(shared.nodes());
    try (OfflineArray offline = cluster.offline(array.disks().toArray(String[]::new))) {
      offline.overwrite(5L * MIB, 0, new byte[4096]);
    }

    assertThat(craid(1, "check", array.name, "--wait").ok().out().lines().toList())
        .endsWith(
            "check finished: 8 mismatched sectors",
            "  offset " + 5 * MIB + ", length 4096",
            "'craid repair " + array.name + "' makes the copies equal");
    assertThat(craid(2, "repair", array.name, "--wait").ok().out())
        .contains("repair finished: 8 mismatched sectors");

    assertThat(array.run(shared.node(3), "check", "--wait").out())
        .contains("check finished: 0 mismatched sectors");
    array.verifyAndStop();
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID1", "RAID10"})
  void replaceNeverLowersRedundancyAndEventsTellEveryNode(Shape shape) throws Exception {
    TestArray array = shared.loaded(shape, 0);
    String old = array.disk(1);
    String fresh = array.newDisk();
    Running events = cluster.startCraid("events", "--admin=" + shared.node(3).adminAddress());
    array.run(shared.node(1), "tune", "--sync-speed-max=128K");

    assertThat(craid(2, "replace", array.name, old, "--with", fresh).ok().out())
        .contains("replacing " + old, "craid wait " + array.name);
    array.awaitSync(shared.node(1), SYNC_ACTION_RECOVER, _ -> true);
    Array during = shared.node(1).array(array.name);
    assertThat(TestArray.members(during, MEMBER_STATE_REPLACEMENT)).containsExactly(fresh);
    assertThat(during.getHealth()).isEqualTo(ArrayHealth.ARRAY_HEALTH_OPTIMAL);
    events.awaitOutput("RebuildStarted " + array.name);
    array.limitSync(shared.node(1), 0);
    events.awaitOutput("RebuildFinished " + array.name);

    assertThat(events.stop().out())
        .contains(
            "MemberAdded %s member=%s".formatted(array.name, fresh),
            "SpareActive %s member=%s".formatted(array.name, fresh),
            "Fail %s member=%s".formatted(array.name, old))
        .doesNotContain("DegradedArray " + array.name);
    array.verifyAndStop();
  }

  @Test
  void requestsThatWouldLoseDataAreRefused() throws Exception {
    TestArray array = shared.loaded(Shape.RAID1, 0);

    craid(1, "remove", array.name, array.disk(0)).refused("is an active member", "fail it first");
    craid(2, "grow", array.name, "--size=4M").refused("would cut off", "--force");
    array.run(shared.node(3), "fail", array.disk(1));
    craid(1, "fail", array.name, array.disk(0)).refused("last in-sync copy");

    Result detail = craid(2, "detail", array.name, "--test");
    assertThat(detail.status()).isEqualTo(1);
    assertThat(detail.out()).contains("active, degraded", "craid re-add " + array.name);
    array.run(shared.node(3), "re-add", array.disk(1));
    array.verifyAndStop();
  }

  @Test
  void aFrozenRebuildWaitsUntilItIsThawed() throws Exception {
    TestArray array = shared.loaded(Shape.RAID1, 0);
    ScratchNode node = shared.node(1);
    array.run(node, "write-mostly", array.disk(1));
    array.run(node, "sync-action", "frozen");

    array.run(shared.node(2), "rebuild", array.disk(0));

    craid(3, "wait", array.name).refused("frozen", "sync-action " + array.name + " idle");
    assertThat(array.syncReadBytes(shared.nodes())).isZero();
    assertThat(array.run(node, "detail").out()).contains("write-mostly", "recovery: pending");
    array.run(node, "sync-action", "idle");
    array.verifyAndStop();
    assertThat(array.syncReadBytes(shared.nodes())).isEqualTo(SIZE_BYTES);
  }

  private Result craid(int node, String... arguments) throws IOException, InterruptedException {
    return cluster.craid(shared.node(node), arguments);
  }
}
