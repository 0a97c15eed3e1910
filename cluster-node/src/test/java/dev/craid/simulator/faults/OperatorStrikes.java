package dev.craid.simulator.faults;

import dev.craid.md.Uuids;
import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.proto.JournalMode;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.ReplaceMemberRequest;
import dev.craid.proto.SetWriteMostlyRequest;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.nodes.Disks;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.plan.Dice;
import dev.craid.simulator.plan.Setup;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Admin requests through any node, whether or not they make sense at the time. */
final class OperatorStrikes {
  private final Strike strike;
  private final Operator operator;
  private final World world;
  private final Dice dice;
  private final NodeRun through;

  OperatorStrikes(Strike strike, Operator operator, NodeRun through) {
    this.strike = strike;
    this.operator = operator;
    this.through = through;
    world = strike.world;
    dice = strike.dice;
  }

  /** Mostly the member is then taken back, or removed. */
  void fail() {
    Medium disk = strike.disks().getFirst();
    MemberRequest member = naming(disk);
    ask("fail " + disk, (admin, reply) -> admin.failMember(member, reply));
    strike.pause(dice.between(10, 200));
    if (dice.oneIn(4)) {
      var _ =
          operator.ask(
              through, "remove " + disk, (admin, reply) -> admin.removeMember(member, reply));
    }
    if (!dice.oneIn(3) && !world.rolledBack.contains(disk)) {
      var _ =
          operator.ask(
              through, "re-add " + disk, (admin, reply) -> admin.reAddMember(member, reply));
    }
  }

  void addOrRemove() {
    Medium disk = dice.pick(world.disks.all());
    MemberRequest member = naming(disk);
    if (dice.oneIn(3) || !world.rolledBack.isEmpty()) {
      ask("remove " + disk, (admin, reply) -> admin.removeMember(member, reply));
    } else {
      boolean journal = world.disks.journal().equals(Optional.of(disk));
      ask("add " + disk, Operator.adding(world.storage.addressOf(disk), journal, false));
    }
  }

  void replace() {
    Medium disk = dice.pick(world.damage.shape().byRole());
    MemberRequest member = naming(disk);
    List<Medium> others = new ArrayList<>(world.disks.data());
    others.removeAll(world.damage.shape().byRole());
    Medium with = dice.pick(others);
    if (dice.oneIn(3) || !world.rolledBack.isEmpty()) {
      ask("rebuild " + disk, (admin, reply) -> admin.rebuildMember(member, reply));
      return;
    }
    ReplaceMemberRequest request =
        ReplaceMemberRequest.newBuilder()
            .setArray(World.ARRAY)
            .setMember(member.getMember())
            .setWith(world.storage.addressOf(with))
            .build();
    world.damage.touchedByOperator(with);
    ask(
        "replace %s with %s".formatted(disk, with),
        (admin, reply) -> admin.replaceMember(request, reply));
  }

  void setSyncAction() {
    SyncAction action =
        dice.of(
            SyncAction.SYNC_ACTION_CHECK,
            SyncAction.SYNC_ACTION_REPAIR,
            SyncAction.SYNC_ACTION_REPAIR,
            SyncAction.SYNC_ACTION_FROZEN,
            SyncAction.SYNC_ACTION_IDLE,
            SyncAction.SYNC_ACTION_RESYNC);
    ask(action.name(), Operator.setting(action));
  }

  void tune() {
    if (world.setup.level() == 1 && dice.oneIn(3)) {
      Medium disk = dice.pick(world.damage.shape().byRole());
      SetWriteMostlyRequest request =
          SetWriteMostlyRequest.newBuilder()
              .setArray(World.ARRAY)
              .setMember(nameOf(disk))
              .setWriteMostly(dice.oneIn(2))
              .build();
      ask(
          "write-mostly %s %s".formatted(disk, request.getWriteMostly()),
          (admin, reply) -> admin.setWriteMostly(request, reply));
      return;
    }
    TuneRequest.Builder request = Operator.tuning();
    switch (dice.below(world.disks.journal().isPresent() ? 8 : world.setup.hasParity() ? 5 : 4)) {
      case 0, 1 -> request.setSyncMaxBytesPerSecond(dice.of(32 << 10, 128 << 10));
      case 2 -> request.setBitmapDelaySeconds(dice.between(1, 5));
      case 3 -> request.setScrubIntervalSeconds(dice.of(2, 3600));
      case 4 -> request.setStripeCacheBytes(dice.of(128 << 10, 1 << 20));
      case 5 -> request.setJournalMode(JournalMode.JOURNAL_MODE_WRITE_THROUGH);
      default -> request.setJournalMode(JournalMode.JOURNAL_MODE_WRITE_BACK);
    }
    ask("tune " + text(request), (admin, reply) -> admin.tune(request.build(), reply));
  }

  /** The size never falls below that which the clients use. */
  void grow() {
    GrowRequest.Builder request = GrowRequest.newBuilder().setArray(World.ARRAY).setForce(true);
    switch (dice.below(3)) {
      case 0 -> request.setMemberSizeBytes(Setup.MEMBER_BYTES + dice.of(0, 32 << 10, 64 << 10));
      case 1 -> request.setRaidDevices(dice.between(2, world.setup.raidDisks() + 1));
      default ->
          request.setBitmap(
              Bitmap.newBuilder()
                  .setKind(
                      dice.of(
                          BitmapKind.BITMAP_KIND_NONE,
                          BitmapKind.BITMAP_KIND_INTERNAL,
                          BitmapKind.BITMAP_KIND_CLUSTERED))
                  .setSlots(Setup.MAX_NODES)
                  .setChunkBytes(Setup.BITMAP_CHUNK_BYTES));
    }
    ask("grow " + text(request), (admin, reply) -> admin.grow(request.build(), reply));
  }

  void stopAndAssemble() {
    ask("stop", (admin, reply) -> admin.stop(Operator.array(false), reply));
    strike.pause(dice.between(1, 300));
    var _ =
        operator.ask(
            through, "assemble", (admin, reply) -> admin.assemble(Operator.array(false), reply));
  }

  private void ask(String what, Operator.AdminCall call) {
    strike.tell(what);
    var _ = operator.ask(through, what, call);
  }

  private MemberRequest naming(Medium disk) {
    world.damage.touchedByOperator(disk);
    return Operator.member(nameOf(disk));
  }

  private String nameOf(Medium disk) {
    return Disks.uuidOf(disk).map(Uuids::mdadm).orElse("/simulated/none");
  }

  private static String text(Object request) {
    return request.toString().replaceAll("\\s+", " ").trim();
  }
}
