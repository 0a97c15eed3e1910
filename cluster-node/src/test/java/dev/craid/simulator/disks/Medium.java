package dev.craid.simulator.disks;

import dev.craid.md.FormatException;
import dev.craid.md.Superblock;
import dev.craid.simulator.plan.Dice;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.Unpooled;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;

/**
 * One disk's sectors, behind a volatile cache. Until a flush, a power cut may leave any value that
 * a sector has had since the last one, so writes are lost, reordered and torn.
 */
public final class Medium {
  public static final int SECTOR = 512;

  private static final byte[] ZEROS = new byte[SECTOR];

  private final String name;

  /** Null stands for zeros. A sector's array never changes. */
  private byte[][] sectors;

  /** The durable value comes first. */
  private final Map<Integer, List<byte[]>> unflushed = new HashMap<>();

  private final BitSet bad = new BitSet();

  Medium(String name, int sizeBytes) {
    this.name = name;
    sectors = new byte[sizeBytes / SECTOR][];
  }

  public synchronized long sizeBytes() {
    return (long) sectors.length * SECTOR;
  }

  /** Past the faults. */
  public synchronized byte[] peek(long offsetBytes, int lengthBytes) {
    var bytes = new byte[lengthBytes];
    for (int at = 0; at < lengthBytes; at += SECTOR) {
      System.arraycopy(sector(offsetBytes + at), 0, bytes, at, SECTOR);
    }
    return bytes;
  }

  /** Past the faults, and durable. */
  public void poke(long offsetBytes, byte[] bytes) {
    write(offsetBytes, split(Unpooled.wrappedBuffer(bytes), 0, bytes.length), true);
  }

  public Optional<Superblock> superblock() {
    try {
      return Superblock.parse(peek(Superblock.OFFSET_BYTES, Superblock.SIZE_BYTES));
    } catch (FormatException _) {
      return Optional.empty();
    }
  }

  /** Reads of the sector fail until it is written. */
  public synchronized void spoil(long offsetBytes) {
    bad.set((int) (offsetBytes / SECTOR));
  }

  public synchronized void mend(long offsetBytes) {
    bad.clear((int) (offsetBytes / SECTOR));
  }

  public synchronized void mendAll() {
    bad.clear();
  }

  /** Returns what puts the disk back as it is now. */
  public synchronized Runnable snapshot() {
    byte[][] saved = sectors.clone();
    return () -> {
      synchronized (this) {
        sectors = saved.clone();
        unflushed.clear();
      }
    };
  }

  @Override
  public String toString() {
    return name;
  }

  static byte[][] split(ByteBuf from, int index, int lengthBytes) {
    var pieces = new byte[lengthBytes / SECTOR][];
    for (int number = 0; number < pieces.length; number++) {
      byte[] piece = ByteBufUtil.getBytes(from, index + number * SECTOR, SECTOR);
      pieces[number] = Arrays.equals(piece, ZEROS) ? null : piece;
    }
    return pieces;
  }

  /** False if the range has a bad sector. */
  synchronized boolean read(long offsetBytes, ByteBuf to, int index, int lengthBytes) {
    int firstBad = bad.nextSetBit((int) (offsetBytes / SECTOR));
    if (firstBad >= 0 && (long) firstBad * SECTOR < offsetBytes + lengthBytes) {
      return false;
    }
    for (int at = 0; at < lengthBytes; at += SECTOR) {
      to.setBytes(index + at, sector(offsetBytes + at));
    }
    return true;
  }

  synchronized void write(long offsetBytes, byte[][] pieces, boolean fua) {
    int number = (int) (offsetBytes / SECTOR);
    bad.clear(number, number + pieces.length);
    for (byte[] piece : pieces) {
      if (fua) {
        unflushed.remove(number);
      } else {
        unflushed.computeIfAbsent(number, _ -> new ArrayList<>()).add(sectors[number]);
      }
      sectors[number++] = piece;
    }
  }

  synchronized void flush() {
    unflushed.clear();
  }

  /** The cache is lost whole, kept whole, or kept sector by sector. */
  synchronized void cutPower(Dice dice) {
    int fate = dice.below(3);
    unflushed.forEach(
        (number, older) -> {
          if (fate == 0) {
            sectors[number] = older.getFirst();
          } else if (fate == 1 && dice.oneIn(2)) {
            sectors[number] = dice.pick(older);
          }
        });
    unflushed.clear();
  }

  private byte[] sector(long offsetBytes) {
    return Objects.requireNonNullElse(sectors[(int) (offsetBytes / SECTOR)], ZEROS);
  }
}
