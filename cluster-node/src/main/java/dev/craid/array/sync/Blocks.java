package dev.craid.array.sync;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.member.Copy;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Compares and writes a sync's buffers in md's blocks of 4 KiB. */
final class Blocks {
  static final int BYTES = 4096;

  /** Shorter runs of zeros are written as data, which is cheaper than punching them. */
  private static final int MIN_HOLE_BYTES = 32 << 10;

  private static final ByteBuffer ZEROS = ByteBuffer.allocateDirect(BYTES);

  private final BlockingIo io;

  Blocks(BlockingIo io) {
    this.io = io;
  }

  static BitSet notZero(ByteBuf data) {
    var blocks = new BitSet();
    for (int block = 0; block * BYTES < data.capacity(); block++) {
      ByteBuffer bytes = block(data, block);
      blocks.set(block, !bytes.equals(ZEROS.slice(0, bytes.remaining())));
    }
    return blocks;
  }

  /** The sectors of these blocks of a buffer. */
  static BitSet sectorsOf(BitSet blocks, int lengthBytes) {
    var sectors = new BitSet();
    runs(blocks, 0, lengthBytes).forEach(run -> sectors.or(SectorSets.of(run)));
    return sectors;
  }

  /** Writes these sectors of the buffer, and gives back the space of their long runs of zeros. */
  void write(Copy to, ByteBuf data, BitSet sectors) throws IOException {
    for (Extent run : SectorSets.runs(sectors)) {
      write(
          new Copy(to.member(), to.offsetBytes() + run.startBytes()), SectorSets.slice(data, run));
    }
  }

  /** Writes zeros as data too, since only that makes a disk replace a bad sector. */
  void writePlain(Copy to, ByteBuf data, BitSet sectors) throws IOException {
    Waits.all(
        SectorSets.runs(sectors).stream()
            .map(run -> startWrite(to, data, (int) run.startBytes(), (int) run.endBytes()))
            .toList());
  }

  private void write(Copy to, ByteBuf data) throws IOException {
    int end = data.capacity();
    BitSet zeros = notZero(data);
    zeros.flip(0, Math.ceilDiv(end, BYTES));
    IoLoop loop = io.loop();
    var requests = new ArrayList<CompletableFuture<?>>();
    int at = 0;
    for (Extent hole : runs(zeros, 0, end)) {
      if (hole.lengthBytes() >= Math.min(MIN_HOLE_BYTES, end)) {
        requests.add(startWrite(to, data, at, (int) hole.startBytes()));
        long offset = to.offsetBytes() + hole.startBytes();
        requests.add(
            io.start(
                done ->
                    to.disk().writeZeroes(loop, offset, hole.lengthBytes(), true, false, done)));
        at = (int) hole.endBytes();
      }
    }
    requests.add(startWrite(to, data, at, end));
    Waits.all(requests);
  }

  private CompletableFuture<?> startWrite(Copy to, ByteBuf data, int start, int end) {
    return start == end
        ? CompletableFuture.completedFuture(true)
        : io.startWith(
            data,
            done ->
                to.disk()
                    .write(
                        io.loop(),
                        to.offsetBytes() + start,
                        data,
                        start,
                        end - start,
                        false,
                        done));
  }

  static BitSet differences(ByteBuf one, ByteBuf other) {
    var blocks = new BitSet();
    for (int block = 0; block * BYTES < one.capacity(); block++) {
      blocks.set(block, !block(one, block).equals(block(other, block)));
    }
    return blocks;
  }

  static ByteBuffer block(ByteBuf data, int block) {
    int start = block * BYTES;
    return data.nioBuffer(start, Math.min(BYTES, data.capacity() - start));
  }

  /** The runs of set blocks, counted from {@code baseBytes} and cut off at {@code endBytes}. */
  static List<Extent> runs(BitSet blocks, long baseBytes, long endBytes) {
    var runs = new ArrayList<Extent>();
    for (int first = blocks.nextSetBit(0); first >= 0; ) {
      int after = blocks.nextClearBit(first);
      runs.add(
          new Extent(
              baseBytes + (long) first * BYTES,
              Math.min(endBytes, baseBytes + (long) after * BYTES)));
      first = blocks.nextSetBit(after);
    }
    return runs;
  }
}
