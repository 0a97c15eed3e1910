package dev.craid.sim;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.TreeMap;
import java.util.function.BooleanSupplier;

/**
 * Every write and flush in a rack, from which to make the disks as a power cut would leave them.
 *
 * <p>A write is durable once it has completed with FUA, or once a flush that started after its
 * completion has completed. Of any other write, each sector may or may not be there, and a disk may
 * have written them in any order.
 */
public final class Trace {
  /** The disks after a cut, and what clients may expect of them. */
  public record Cut(String when, Map<String, byte[]> disks, Ledger ledger) {}

  private static final class Entry {
    final DiskOp op;
    final byte[] data;
    final int started;
    final Ledger ledger;
    int completed = Integer.MAX_VALUE;

    Entry(DiskOp op, byte[] data, int started, Ledger ledger) {
      this.op = op;
      this.data = data;
      this.started = started;
      this.ledger = ledger;
    }
  }

  private final Map<String, byte[]> initial = new TreeMap<>();
  private final Ledger ledger;
  private final List<Entry> entries = new ArrayList<>();
  private int clock;

  Trace(Map<String, byte[]> disks, Ledger ledger) {
    disks.forEach((name, bytes) -> initial.put(name, bytes.clone()));
    this.ledger = ledger;
  }

  /** Returns what to run at the request's completion. */
  synchronized Runnable started(DiskOp op, byte[] data) {
    var entry = new Entry(op, data, ++clock, ledger.afterPowerCut());
    entries.add(entry);
    return () -> {
      synchronized (this) {
        entry.completed = ++clock;
      }
    };
  }

  /** One for each write and flush, and one for the end. */
  public synchronized int cuts() {
    return entries.size() + 1;
  }

  public synchronized Cut cut(int index, long seed) {
    boolean atEnd = index == entries.size();
    int now = atEnd ? clock : entries.get(index).started;
    var random = new SplittableRandom(seed * 1_000_003 + index);
    var disks = new TreeMap<String, byte[]>();
    // In turn, each disk loses its whole cache, keeps it, and keeps some sectors of it.
    initial.forEach(
        (name, bytes) -> {
          double keptShare = List.of(0.0, 1.0, 0.5).get((int) ((seed + index + disks.size()) % 3));
          disks.put(
              name, survivor(name, bytes.clone(), now, () -> random.nextDouble() < keptShare));
        });
    String when =
        "cut %d of seed %d, at %s"
            .formatted(index, seed, atEnd ? "the end" : entries.get(index).op);
    return new Cut(
        when, disks, atEnd ? ledger.afterPowerCut() : entries.get(index).ledger.afterPowerCut());
  }

  private byte[] survivor(String disk, byte[] bytes, int now, BooleanSupplier kept) {
    List<Entry> own =
        entries.stream().filter(entry -> entry.op.on(disk) && entry.started <= now).toList();
    int flushedBefore =
        own.stream()
            .filter(entry -> entry.op.kind() == DiskOp.OpKind.FLUSH && entry.completed <= now)
            .mapToInt(entry -> entry.started)
            .max()
            .orElse(0);

    for (Entry write : own) {
      boolean durable =
          write.completed < flushedBefore || (write.op.fua() && write.completed <= now);
      for (int at = 0; at < write.data.length; at += Ledger.SECTOR) {
        if (durable || kept.getAsBoolean()) {
          System.arraycopy(write.data, at, bytes, (int) write.op.offset() + at, Ledger.SECTOR);
        }
      }
    }
    return bytes;
  }
}
