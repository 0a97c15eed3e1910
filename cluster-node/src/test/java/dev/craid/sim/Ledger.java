package dev.craid.sim;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.function.BiConsumer;

/**
 * Which versions each sector of an array may hold. A written sector carries its number and its
 * version, and versions grow with each write. Zero stands for a sector that was never written.
 */
public final class Ledger {
  public static final int SECTOR = 512;

  private final int[] issued;
  private final int[] acknowledged;
  private final int[] durable;
  private int lastVersion;

  public Ledger(int maxBytes) {
    this(new int[maxBytes / SECTOR], new int[maxBytes / SECTOR], new int[maxBytes / SECTOR]);
  }

  private Ledger(int[] issued, int[] acknowledged, int[] durable) {
    this.issued = issued;
    this.acknowledged = acknowledged;
    this.durable = durable;
  }

  /** The data for a new write. */
  synchronized byte[] issue(long offset, int length) {
    lastVersion++;
    ByteBuffer data = ByteBuffer.allocate(length);
    for (int sector = (int) (offset / SECTOR); data.hasRemaining(); sector++) {
      issued[sector] = lastVersion;
      data.put(content(sector, lastVersion));
    }
    return data.array();
  }

  synchronized void acknowledge(long offset, byte[] data, boolean fua) {
    int version = ByteBuffer.wrap(data).getInt(4);
    for (int sector = (int) (offset / SECTOR); sector < (offset + data.length) / SECTOR; sector++) {
      acknowledged[sector] = Math.max(acknowledged[sector], version);
      durable[sector] = Math.max(durable[sector], fua ? version : 0);
    }
  }

  /** Returns what to run when a flush that starts now has succeeded. */
  synchronized Runnable startFlush() {
    int[] covered = acknowledged.clone();
    return () -> flushed(covered);
  }

  /** What must hold if the power fails now. */
  synchronized Ledger afterPowerCut() {
    var after = new Ledger(issued.clone(), durable.clone(), durable.clone());
    after.lastVersion = lastVersion;
    return after;
  }

  /** Returns a check of a read that starts now. */
  synchronized BiConsumer<Long, byte[]> startRead() {
    int[] floor = acknowledged.clone();
    return (offset, data) -> check(floor, offset, data);
  }

  /** Checks a whole array. With {@code sparingUnflushed}, not the sectors of unflushed writes. */
  public synchronized void check(byte[] array, boolean sparingUnflushed) {
    int[] floor = acknowledged.clone();
    Arrays.setAll(
        floor, sector -> sparingUnflushed && issued[sector] > durable[sector] ? 0 : floor[sector]);
    check(floor, 0, array);
  }

  private synchronized void flushed(int[] covered) {
    Arrays.setAll(durable, sector -> Math.max(durable[sector], covered[sector]));
  }

  private synchronized void check(int[] floor, long offset, byte[] data) {
    for (int at = 0; at < data.length; at += SECTOR) {
      int sector = (int) ((offset + at) / SECTOR);
      int version = ByteBuffer.wrap(data).getInt(at + 4);
      boolean intact = Arrays.equals(data, at, at + SECTOR, content(sector, version), 0, SECTOR);
      if (floor[sector] > 0 && !(intact && version >= floor[sector] && version <= issued[sector])) {
        throw new AssertionError(
            "lost write: sector %d holds %s, not a version from %d to %d"
                .formatted(sector, intact ? version : "garbage", floor[sector], issued[sector]));
      }
    }
  }

  private static byte[] content(int sector, int version) {
    ByteBuffer bytes = ByteBuffer.allocate(SECTOR);
    while (bytes.hasRemaining()) {
      bytes.putInt(sector).putInt(version);
    }
    return bytes.array();
  }
}
