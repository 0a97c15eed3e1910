package dev.craid.simulator.judge;

import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.report.Timeline;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;

/**
 * What each sector may hold. A read may return any write that no acknowledged write has replaced,
 * and a write is replaced by one that began after it had ended. Callers hold this object's lock
 * while they decide whether an answer reached its client.
 */
public final class History {
  /** The value that a read found where a write was never answered. */
  private record Choice(long value, long tick, int writes, Object node) {}

  private final Timeline timeline;
  private final Damage damage;
  private final List<List<Write>> bySector = new ArrayList<>();
  private final List<Write> unflushed = new ArrayList<>();
  private final Map<Integer, Choice> choices = new HashMap<>();
  private long ticks;

  public History(int sectors, Damage damage, Timeline timeline) {
    this.timeline = timeline;
    this.damage = damage;
    IntStream.range(0, sectors).forEach(_ -> bySector.add(new ArrayList<>()));
  }

  public int sectors() {
    return bySector.size();
  }

  public synchronized long tick() {
    return ++ticks;
  }

  /** Nodes do not order each other's writes, so a client keeps off what another may still write. */
  public synchronized boolean isFree(int firstSector, int sectors, Object export) {
    for (List<Write> writes : bySector.subList(firstSector, firstSector + sectors)) {
      for (Write write : writes) {
        if (write.ended == Write.NEVER && !write.export.equals(export)) {
          return false;
        }
      }
    }
    return true;
  }

  public synchronized Write begin(int firstSector, int sectors, boolean zeros, Object export) {
    long now = tick();
    var write = new Write(zeros ? Stamps.ZEROS : now, firstSector, sectors, export, now);
    bySector.subList(firstSector, firstSector + sectors).forEach(writes -> writes.add(write));
    unflushed.add(write);
    return write;
  }

  public synchronized void acknowledged(Write write, boolean fua) {
    write.ended = tick();
    write.acknowledged = true;
    write.durable = fua;
  }

  /** An error undoes nothing, but it too says that no part of the write can still land. */
  public synchronized void failed(Write write) {
    write.ended = tick();
    write.failed = true;
  }

  public synchronized void cancelled(Write write) {
    write.cancelled = Math.min(write.cancelled, tick());
  }

  /** The witness has reported that the write's node is fenced. */
  public synchronized void fenced(Write write, Object witness) {
    if (write.ended == Write.NEVER) {
      write.ended = tick();
      write.witness = witness;
    }
  }

  /** Returns what to run when the flush has succeeded. */
  public synchronized Runnable beginFlush() {
    List<Write> covered = unflushed.stream().filter(write -> write.acknowledged).toList();
    return () -> {
      synchronized (this) {
        covered.forEach(write -> write.durable = write.acknowledged);
        unflushed.removeIf(write -> write.durable);
      }
    };
  }

  public synchronized void powerCut() {
    for (Write write : unflushed) {
      write.acknowledged = write.durable;
      write.ended = Math.min(write.ended, tick());
      write.witness = null;
    }
    choices.clear();
  }

  /** A new owner is about to serve. */
  public synchronized void ownerChanged() {
    unflushed.forEach(write -> write.caughtInCrash |= !write.durable);
  }

  /** Judges a read through the node that began at the tick. */
  public synchronized void read(Object node, long began, int firstSector, ByteBuffer data) {
    for (int index = 0; index < data.remaining(); index += Medium.SECTOR) {
      int sector = firstSector + index / Medium.SECTOR;
      long value = Stamps.valueOf(data, data.position() + index, sector);
      List<Write> possible = possible(sector, began);
      if (possible.size() == 1 && possible.getFirst().value == value) {
        continue;
      }
      if (possible.stream().anyMatch(write -> write.value == value)) {
        requireSameChoice(node, began, sector, value, possible);
      } else if (!mayHoldAnything(sector, possible)) {
        timeline.find(
            value == Stamps.GARBAGE ? "wrong data" : "lost write",
            "%s read %s in sector %d at %d; its writes are %s; %s"
                .formatted(
                    node, Stamps.describe(value), sector, began, bySector.get(sector), damage));
      }
    }
  }

  /** The array is at rest and flushed, and holds this. */
  public synchronized void restart(byte[] content) {
    long now = tick();
    for (int sector = 0; sector < sectors(); sector++) {
      long value = Stamps.valueOf(ByteBuffer.wrap(content), sector * Medium.SECTOR, sector);
      var only = new Write(value, sector, 1, this, now);
      only.ended = now;
      only.acknowledged = true;
      only.durable = true;
      bySector.get(sector).clear();
      bySector.get(sector).add(only);
    }
    unflushed.clear();
    choices.clear();
  }

  private List<Write> possible(int sector, long readBegan) {
    List<Write> writes = bySector.get(sector);
    if (writes.size() == 1) {
      return writes;
    }
    var possible = new ArrayList<Write>();
    var replacing = new ArrayList<Write>();
    for (Write write : writes.reversed()) {
      if (replacing.stream().noneMatch(write::precedes)) {
        possible.add(write);
      }
      if (write.acknowledged
          && write.ended < readBegan
          && !(write.caughtInCrash && damage.mayLoseUnflushed())) {
        replacing.add(write);
      }
    }
    return possible;
  }

  private boolean mayHoldAnything(int sector, List<Write> possible) {
    if (damage.mayGarbleUnflushed() && possible.stream().anyMatch(write -> write.caughtInCrash)) {
      return true;
    }
    return damage.mayGuess()
        && damage.rowOf(sector).stream()
            .flatMap(neighbour -> bySector.get(neighbour).stream())
            .anyMatch(write -> write.caughtInCrash);
  }

  /** Once a node's loss is noticed, reads agree on whether its unanswered writes are there. */
  private void requireSameChoice(
      Object node, long began, int sector, long value, List<Write> possible) {
    boolean decided =
        damage.isNone()
            && possible.stream()
                .allMatch(
                    write ->
                        write.ended < began && (write.acknowledged || node.equals(write.witness)));
    if (!decided) {
      return;
    }
    int writes = bySector.get(sector).size();
    Choice earlier = choices.get(sector);
    if (earlier == null || earlier.writes() != writes || !earlier.node().equals(node)) {
      choices.put(sector, new Choice(value, tick(), writes, node));
    } else if (earlier.tick() < began && earlier.value() != value) {
      timeline.find(
          "reads disagree",
          "%s read %s and then %s in sector %d; its writes are %s"
              .formatted(
                  node,
                  Stamps.describe(earlier.value()),
                  Stamps.describe(value),
                  sector,
                  possible));
    }
  }
}
