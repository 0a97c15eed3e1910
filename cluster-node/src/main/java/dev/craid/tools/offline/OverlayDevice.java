package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.IoLoop;
import dev.craid.disk.Marks;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.util.concurrent.ConcurrentSkipListMap;

/** A disk whose writes stay in memory, so that a log can be replayed without touching it. */
final class OverlayDevice implements BlockDevice {
  private static final int SECTOR_BYTES = 512;
  private static final byte[] ZEROS = new byte[SECTOR_BYTES];

  private final BlockDevice disk;
  private final ConcurrentSkipListMap<Long, byte[]> written = new ConcurrentSkipListMap<>();

  OverlayDevice(BlockDevice disk) {
    this.disk = disk;
  }

  @Override
  public String address() {
    return disk.address();
  }

  @Override
  public int blockBytes() {
    return disk.blockBytes();
  }

  @Override
  public long sizeBytes() throws IOException {
    return disk.sizeBytes();
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    disk.read(
        loop,
        offsetBytes,
        to,
        index,
        lengthBytes,
        failure -> {
          written
              .subMap(offsetBytes, offsetBytes + lengthBytes)
              .forEach((at, sector) -> to.setBytes(index + (int) (at - offsetBytes), sector));
          done.complete(failure);
        });
  }

  @Override
  public void write(
      IoLoop loop,
      long offsetBytes,
      ByteBuf from,
      int index,
      int lengthBytes,
      boolean fua,
      Completion done) {
    for (int at = 0; at < lengthBytes; at += SECTOR_BYTES) {
      written.put(offsetBytes + at, ByteBufUtil.getBytes(from, index + at, SECTOR_BYTES));
    }
    flush(loop, done);
  }

  @Override
  public void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done) {
    for (long at = 0; at < lengthBytes; at += SECTOR_BYTES) {
      written.put(offsetBytes + at, ZEROS);
    }
    flush(loop, done);
  }

  @Override
  public void flush(IoLoop loop, Completion done) {
    loop.execute(() -> done.complete(null));
  }

  @Override
  public long nextDataOffsetBytes(long offsetBytes) throws IOException {
    Long overlaid = written.ceilingKey(offsetBytes);
    return Math.min(
        disk.nextDataOffsetBytes(offsetBytes), overlaid == null ? Long.MAX_VALUE : overlaid);
  }

  @Override
  public Marks marks() {
    return disk.marks();
  }

  @Override
  public void close() {
    disk.close();
  }
}
