package dev.craid.tools.drill.fault;

import dev.craid.md.Uuids;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Member;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.MemberState;
import dev.craid.proto.ReplaceMemberRequest;
import dev.craid.support.time.Clock;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillDisk;
import dev.craid.tools.drill.cluster.TgtServer;
import java.io.IOException;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Objects;
import java.util.Random;

/**
 * Faults that hit members. They run one at a time, and each waits for a whole array before it
 * returns, so the last copy is never at stake. Every step looks at the array first, because in
 * chaos an earlier call may have taken effect without an answer.
 */
final class DiskFaults {
  private final FaultContext context;
  private final DrillCluster cluster;
  private final Random random;

  DiskFaults(FaultContext context, Random random) {
    this.context = context;
    this.random = random;
    cluster = context.cluster;
  }

  void failMember() throws IOException, InterruptedException {
    DrillDisk disk = pick(cluster.members());
    MemberRequest member = request(disk);
    long failedNanos = Clock.SYSTEM.nanos();
    try (var _ = cluster.memberTrouble.begin()) {
      context.administer(
          "the failure of " + disk.name(),
          admin -> {
            Array array = admin.getArray(FaultContext.ARRAY);
            return isFaulty(array, member)
                || (mend(admin, array) && isFaulty(admin.failMember(member), member));
          });
    }
    var _ = context.injected("fail-member", disk.name());
    cluster.pause(Duration.ofMillis(random.nextInt(500, 3000)));
    if (random.nextBoolean()) {
      remove(member);
    }
    makeWhole();
    context.tally.toRedundancy.since(failedNanos);
  }

  void replaceMember() throws IOException, InterruptedException {
    try (var _ = cluster.memberTrouble.begin()) {
      DrillDisk old = pick(cluster.members());
      DrillDisk spare = cluster.disks.getLast();
      MemberRequest member = request(old);
      var replace =
          ReplaceMemberRequest.newBuilder()
              .setArray(DrillCluster.ARRAY)
              .setMember(member.getMember())
              .setWith(spare.address())
              .setForce(true)
              .build();
      long beganNanos = context.injected("replace-member", old.name() + " with " + spare.name());
      context.administer(
          "the replacement of " + old.name(),
          admin -> {
            Array array = admin.getArray(FaultContext.ARRAY);
            MemberState state = stateOf(array, spare);
            if (state == MemberState.MEMBER_STATE_FAULTY) {
              var _ = admin.removeMember(request(spare));
            } else if (!isActive(state) && mend(admin, array)) {
              var _ = admin.replaceMember(replace);
            }
            return state == MemberState.MEMBER_STATE_IN_SYNC;
          });
      context.tally.toRedundancy.since(beganNanos);
      remove(member);
      Collections.swap(cluster.disks, cluster.disks.indexOf(old), cluster.disks.size() - 1);
      old.scribble(random.nextLong());
      makeWhole();
    }
  }

  void restartTarget() throws IOException, InterruptedException {
    try (var _ = cluster.targetTrouble.begin()) {
      makeWhole();
      DrillDisk disk = pick(cluster.members());
      TgtServer target = Objects.requireNonNull(disk.target());
      target.kill();
      long killedNanos = context.injected("restart-target", disk.name());
      cluster.pause(Duration.ofMillis(random.nextInt(1500)));
      target.start();
      awaitReconnects();
      context.awaitRedundancy(killedNanos);
    }
  }

  void resetConnections() throws IOException, InterruptedException {
    try (var _ = cluster.targetTrouble.begin()) {
      DrillDisk disk = pick(cluster.members());
      Objects.requireNonNull(disk.target()).link.reset();
      var _ = context.injected("reset-iscsi", disk.name());
      awaitReconnects();
    }
  }

  private void awaitReconnects() throws IOException, InterruptedException {
    cluster.pause(Duration.ofSeconds(1));
    if (context.chaos) {
      makeWhole();
    }
  }

  /** Re-adds whatever is out, and waits until every member is in sync. */
  void makeWhole() throws IOException, InterruptedException {
    context.administer(
        "every member to be in sync", admin -> mend(admin, admin.getArray(FaultContext.ARRAY)));
  }

  /** Returns whether there was nothing to mend. */
  private boolean mend(AdminGrpc.AdminBlockingStub admin, Array array) throws IOException {
    if (array.getState() != ArrayState.ARRAY_STATE_ACTIVE) {
      return false;
    }
    for (DrillDisk disk : cluster.members()) {
      MemberState state = stateOf(array, disk);
      if (!isActive(state) && state != MemberState.MEMBER_STATE_SPARE) {
        cluster.note("re-adding " + disk.name());
        var _ =
            admin.reAddMember(
                MemberRequest.newBuilder()
                    .setArray(DrillCluster.ARRAY)
                    .setMember(disk.address())
                    .build());
      }
    }
    return array.getHealth() == ArrayHealth.ARRAY_HEALTH_OPTIMAL;
  }

  private void remove(MemberRequest member) throws IOException, InterruptedException {
    context.administer(
        "the removal of a faulty member",
        admin -> {
          Array array = admin.getArray(FaultContext.ARRAY);
          if (isFaulty(array, member)) {
            array = admin.removeMember(member);
          }
          return array.getState() == ArrayState.ARRAY_STATE_ACTIVE
              && stateOf(array, member.getMember()) == MemberState.MEMBER_STATE_UNSPECIFIED;
        });
  }

  private static boolean isActive(MemberState state) {
    return state == MemberState.MEMBER_STATE_IN_SYNC
        || state == MemberState.MEMBER_STATE_REBUILDING
        || state == MemberState.MEMBER_STATE_REPLACEMENT;
  }

  private static boolean isFaulty(Array array, MemberRequest member) {
    return stateOf(array, member.getMember()) == MemberState.MEMBER_STATE_FAULTY;
  }

  private static MemberState stateOf(Array array, DrillDisk disk) throws IOException {
    return stateOf(array, request(disk).getMember());
  }

  private static MemberState stateOf(Array array, String uuid) {
    return array.getMembersList().stream()
        .filter(member -> member.getUuid().equals(uuid))
        .map(Member::getState)
        .findFirst()
        .orElse(MemberState.MEMBER_STATE_UNSPECIFIED);
  }

  /** Names the disk by its UUID, which every node knows even when it is faulty. */
  private static MemberRequest request(DrillDisk disk) throws IOException {
    return MemberRequest.newBuilder()
        .setArray(DrillCluster.ARRAY)
        .setMember(disk.superblock().map(own -> Uuids.mdadm(own.deviceUuid())).orElse(""))
        .build();
  }

  private DrillDisk pick(List<DrillDisk> disks) {
    return disks.get(random.nextInt(disks.size()));
  }
}
