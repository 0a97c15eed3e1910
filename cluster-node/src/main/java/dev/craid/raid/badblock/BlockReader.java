package dev.craid.raid.badblock;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.MemberFailure;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;

/**
 * An unreadable block costs at most that block (safety rule 9), and a listed block is never used.
 * Clients' reads, syncs, log replay and export all read around errors through here. Methods block.
 */
public final class BlockReader {
  /** Hears of a read that its member failed. */
  public interface ErrorListener {
    ErrorListener IGNORED = _ -> {};

    void noticed(MemberFailure failure);
  }

  final BlockingIo io;
  final int blockBytes;
  final ErrorListener errors;

  /** {@code blockBytes} is the least that every member can read and write. */
  public BlockReader(BlockingIo io, int blockBytes, ErrorListener errors) {
    this.io = io;
    this.blockBytes = blockBytes;
    this.errors = errors;
  }

  /** Whether the disk answered with an error, so that the read may go on around it. */
  public static boolean isReadError(MemberFailure failure) {
    return failure.kind() == MemberFailure.Reason.ERROR;
  }

  /** Starts to fill the buffer with all that the copy can give. */
  public CopyReading start(Copy copy, ByteBuf to) {
    return start(copy, to, SectorSets.all(to.capacity()));
  }

  /** Starts to read sectors that have just been written, and so even those that are listed. */
  public CopyReading startCheck(Copy copy, ByteBuf to, BitSet sectors) {
    return new CopyReading(this, copy, to, sectors, new BitSet());
  }

  /**
   * Fills each sector from the first copy that has it, as a resync would. Returns the sectors that
   * none has, and adds to {@code readings} what became of each copy that was asked.
   */
  public BitSet readAny(List<Copy> copies, ByteBuf to, List<CopyReading> readings)
      throws IOException {
    BitSet wanted = SectorSets.all(to.capacity());
    for (Copy copy : copies) {
      if (copy.member().isInSync() && !wanted.isEmpty()) {
        readings.add(start(copy, to, wanted));
        wanted = readings.getLast().missing();
      }
    }
    return wanted;
  }

  private CopyReading start(Copy copy, ByteBuf to, BitSet wanted) {
    BitSet listed = SectorSets.both(wanted, SectorSets.listed(copy, to.capacity(), blockBytes));
    return new CopyReading(this, copy, to, SectorSets.without(wanted, listed), listed);
  }
}
