package dev.craid.simulator.judge;

import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.plan.Setup;
import dev.craid.support.volume.Request;
import java.util.BitSet;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;

/**
 * What has been done to the disks since the array was last whole and at rest, and what the manual
 * therefore allows. It goes by the faults and by the superblocks on the disks, never by time, so a
 * member that a busy machine makes time out counts like any other that has left.
 */
public final class Damage {
  private final Setup setup;
  private final Set<Medium> troubled = new HashSet<>();
  private final Set<Medium> leftToOperator = new HashSet<>();
  private final Map<Medium, BitSet> badSectors = new HashMap<>();
  private Shape shape;
  private boolean crashed;
  private boolean full;
  private boolean logDamaged;
  private boolean forced;
  private boolean guesses;

  public Damage(Setup setup) {
    this.setup = setup;
  }

  /** The array is whole and at rest. */
  public synchronized void reset(Shape whole, List<Medium> all) {
    shape = whole;
    troubled.clear();
    badSectors.clear();
    leftToOperator.clear();
    all.stream().filter(disk -> !whole.members().contains(disk)).forEach(leftToOperator::add);
    crashed = false;
    full = false;
    logDamaged = false;
    forced = false;
    guesses = false;
  }

  public synchronized Shape shape() {
    return shape;
  }

  /** The disk does not answer for a while. If it is failed for that, it is to heal. */
  public synchronized void silent(Medium disk) {
    troubled.add(disk);
  }

  /** The disk gives errors of its own. */
  public synchronized void broken(Medium disk) {
    troubled.add(disk);
    leftToOperator.add(disk);
    logDamaged = true;
  }

  public synchronized void full(Medium disk) {
    troubled.add(disk);
    full = true;
  }

  public synchronized void touchedByOperator(Medium disk) {
    leftToOperator.add(disk);
  }

  public synchronized void badSector(Medium disk, long memberOffset) {
    badSectors.computeIfAbsent(disk, _ -> new BitSet()).set((int) (memberOffset / Medium.SECTOR));
  }

  public synchronized void ownerChanged() {
    crashed = true;
  }

  /** With a bitmap, a forced start fails the reads of the hole. Without one, it guesses. */
  public synchronized void forced(boolean hasBitmap) {
    forced = true;
    guesses |= !hasBitmap;
  }

  /** A member that loses its role, or is rebuilt in it, is no source from then on. */
  public synchronized void superblockWritten(Medium disk, Superblock written) {
    if (shape == null) {
      return;
    }
    shape
        .superblocks()
        .forEach(
            (member, whole) -> {
              int number = whole.devNumber();
              if (written.events() > whole.events()
                  && (written.role(number) != whole.role(number)
                      || (member.equals(disk) && written.has(Feature.RECOVERY_OFFSET)))) {
                troubled.add(member);
              }
            });
  }

  public synchronized boolean isNone() {
    return troubled.isEmpty() && badSectors.isEmpty();
  }

  public synchronized boolean isToHeal(Medium disk) {
    return setup.heals() && !leftToOperator.contains(disk);
  }

  /** Whether a request for these sectors may end with the failure. A flush has no sectors. */
  public synchronized boolean allows(
      Request.Kind kind, Request.Failure failure, int firstSector, int sectors) {
    if (shape == null || failure == Request.Failure.OUT_OF_RANGE) {
      return false;
    }
    if (failure == Request.Failure.NO_SPACE) {
      return full;
    }
    if (!shape.layout().covers(role -> !troubled.contains(shape.byRole().get(role)))) {
      return true;
    }
    // A mirror's write needs nothing that is on the disks.
    return (kind == Request.Kind.READ || setup.hasParity())
        && IntStream.range(firstSector, firstSector + sectors).anyMatch(this::lacksSource);
  }

  /** Whether the array may wait for an operator to accept the write hole, or a log's loss. */
  public synchronized boolean allowsRefusal() {
    return setup.hasParity() && !isNone() && (!hasLog() || isLogInDoubt() || isBeyondRedundancy());
  }

  public synchronized boolean isBeyondRedundancy() {
    return !shape.layout().covers(role -> !troubled.contains(shape.byRole().get(role)));
  }

  /** Write-behind and a write-back journal keep unflushed writes on fewer disks. */
  synchronized boolean mayLoseUnflushed() {
    return setup.guard() == Setup.Guard.WRITE_BEHIND ? !isNone() : isJournalTroubled();
  }

  /** A partial parity log protects all blocks but those that were being written. */
  synchronized boolean mayGarbleUnflushed() {
    return setup.guard() == Setup.Guard.PPL && !isNone();
  }

  synchronized boolean mayGuess() {
    return guesses;
  }

  /** The sectors that share their parity with this one, which is among them. */
  synchronized List<Integer> rowOf(int sector) {
    var layout = (ParityLayout) shape.layout();
    long memberOffset = layout.memberOffsetBytes((long) sector * Medium.SECTOR, 0);
    return IntStream.range(0, layout.dataDisks())
        .mapToObj(index -> (int) (layout.dataOffsetBytes(memberOffset, index) / Medium.SECTOR))
        .toList();
  }

  @Override
  public synchronized String toString() {
    return "troubled disks %s, bad sectors %s%s%s"
        .formatted(troubled, badSectors, crashed ? ", a new owner" : "", forced ? ", forced" : "");
  }

  private boolean lacksSource(int sector) {
    Layout layout = shape.layout();
    long offset = (long) sector * Medium.SECTOR;
    if (!setup.hasParity()) {
      return IntStream.range(0, layout.copies())
          .allMatch(
              copy -> isLost(layout.role(offset, copy), layout.memberOffsetBytes(offset, copy)));
    }
    long memberOffset = layout.memberOffsetBytes(offset, 0);
    long lost =
        IntStream.range(0, layout.raidDisks()).filter(role -> isLost(role, memberOffset)).count();
    boolean parityInDoubt = full || (crashed && (!hasLog() || isLogInDoubt()));
    return lost > (parityInDoubt ? 0 : layout.parityDisks());
  }

  private boolean isLost(int role, long memberOffset) {
    Medium disk = shape.byRole().get(role);
    return troubled.contains(disk)
        || badSectors.getOrDefault(disk, new BitSet()).get((int) (memberOffset / Medium.SECTOR));
  }

  private boolean hasLog() {
    return setup.guard() == Setup.Guard.PPL || setup.guard() == Setup.Guard.JOURNAL;
  }

  private boolean isLogInDoubt() {
    return full || (setup.guard() == Setup.Guard.PPL ? logDamaged : isJournalTroubled());
  }

  private boolean isJournalTroubled() {
    return shape != null && shape.journal().filter(troubled::contains).isPresent();
  }
}
