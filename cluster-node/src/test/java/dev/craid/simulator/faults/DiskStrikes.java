package dev.craid.simulator.faults;

import dev.craid.md.Superblock;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.disks.PathFault;
import dev.craid.simulator.judge.Damage;
import dev.craid.simulator.judge.Shape;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.plan.Setup;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.IntStream;

/** What happens to disks and to the paths to them. The judge hears of it first. */
final class DiskStrikes {
  private static final int PAGE_BYTES = 4096;

  private DiskStrikes() {}

  static void cutPower(Strike strike) {
    strike.tell("every host and disk");
    strike.world.cutPower(!strike.dice.oneIn(12), () -> {});
    NodeStrikes.restart(strike, strike.world.hosts, 60);
  }

  /** A few sectors, which are in one row if there are several disks. They last until the rest. */
  static void spoilData(Strike strike) {
    Shape shape = strike.world.damage.shape();
    List<Medium> disks =
        strike.disks().stream().filter(strike.world.disks.data()::contains).toList();
    var sectors = new TreeSet<Integer>();
    for (int run = strike.dice.between(1, 4); run > 0; run--) {
      int first = strike.dice.below(Setup.MEMBER_BYTES / Medium.SECTOR - 8);
      IntStream.range(first, first + strike.dice.of(1, 1, 2, 8)).forEach(sectors::add);
    }
    if (disks.isEmpty()) {
      return;
    }
    strike.tell("%s, sectors %s".formatted(disks, sectors));
    long dataOffset = shape.dataOffsetBytes(shape.byRole().getFirst());
    for (Medium disk : disks) {
      for (long sector : sectors) {
        strike.world.damage.badSector(disk, sector * Medium.SECTOR);
        disk.spoil(dataOffset + sector * Medium.SECTOR);
      }
    }
  }

  /** The superblock, a page of the bitmap or of a log, or what has just been written. */
  static void spoilMetadata(Strike strike) {
    long page = Superblock.OFFSET_BYTES + (long) PAGE_BYTES * strike.dice.of(0, 1, 1, 2, 3, 4);
    long inPage = Medium.SECTOR * strike.dice.of(0L, 0L, 1L, 7L);
    List<Medium> disks = strike.disks();
    strike.tell("%s, byte %d".formatted(disks, page + inPage));
    for (Medium disk : disks) {
      boolean inJournal =
          strike.world.disks.journal().equals(Optional.of(disk)) && page > Superblock.OFFSET_BYTES;
      long inLog =
          strike
              .request()
              .filter(hit -> hit.medium().equals(disk))
              .map(hit -> hit.offsetBytes - PAGE_BYTES)
              .orElse((1 << 20) + page);
      long offset = (inJournal ? inLog : page) + inPage;
      strike.world.damage.broken(disk);
      disk.spoil(offset);
      strike.atRoundsEnd(() -> disk.mend(offset));
    }
  }

  static void disturb(Strike strike, PathFault.Effect effect) {
    List<Medium> disks = strike.disks();
    boolean onePath = effect != PathFault.Effect.NO_SPACE && strike.dice.oneIn(2);
    String host = onePath ? strike.host().name : "";
    int millis = strike.someMillis();
    strike.tell("%s%s for %d ms".formatted(disks, onePath ? " from " + host : "", millis));
    Damage damage = strike.world.damage;
    switch (effect) {
      case WRITE_ERROR, FLUSH_ERROR, DEAD -> disks.forEach(damage::broken);
      case NO_SPACE -> disks.forEach(damage::full);
      case STALL, LOST_PATH -> disks.forEach(damage::silent);
      case SLOW -> {}
    }
    var fault = new PathFault(effect, Set.copyOf(disks), host, strike.dice.seed());
    strike.world.storage.begin(fault);
    strike.pause(millis);
    strike.world.timeline.note("%s of %s ends".formatted(effect, disks));
    strike.world.storage.end(fault);
  }

  /** Two disks trade addresses. Half of the time one of them holds somebody's file system. */
  static void swap(Strike strike) {
    List<Medium> two = strike.dice.some(strike.world.disks.all(), 2);
    Medium other = strike.dice.oneIn(2) ? strike.world.disks.stranger() : two.getLast();
    strike.tell(two.getFirst() + " and " + other);
    strike.world.storage.swap(two.getFirst(), other);
  }

  /**
   * While all is off, a member is put back to a copy from two events before. One that is less
   * behind cannot be told from one whose update was cut short.
   */
  static void rollBack(Strike strike, Operator operator) {
    World world = strike.world;
    Medium disk = strike.dice.pick(world.damage.shape().byRole());
    Runnable restore = disk.snapshot();
    Superblock before = disk.superblock().orElse(null);
    if (before == null || world.setup.level() == 0 || !world.damage.isNone()) {
      return;
    }
    strike.release();
    operator.passTwoEvents();
    world.cutPower(
        true,
        () -> {
          if (world.damage.isNone()
              && disk.superblock().filter(now -> now.events() > before.events() + 1).isPresent()) {
            strike.tell(disk + " is put back to event " + before.events());
            world.damage.broken(disk);
            world.rolledBack.add(disk);
            restore.run();
          } else {
            world.timeline.note("the power is cut");
          }
        });
    NodeStrikes.restart(strike, world.hosts, 60);
  }
}
