package dev.craid.sync;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
import dev.craid.io.Extent;
import dev.craid.member.Copy;
import dev.craid.member.MemberDisk;
import dev.craid.member.MemberFailure;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.task.Waits;
import io.micrometer.core.instrument.Counter;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/**
 * Compares and copies one piece of the array. The piece is suspended, and has one set of copies.
 */
final class Copier {
  /** The unit in which copies are compared, as in md. */
  private static final int BLOCK_BYTES = 4096;

  /** Shorter runs of zeros are written as data, which is cheaper than punching them. */
  private static final int MIN_HOLE_BYTES = 32 << 10;

  private static final ByteBuffer ZEROS = ByteBuffer.allocateDirect(BLOCK_BYTES);

  /** What to do about copies that differ. An unreadable copy is rewritten in any case. */
  enum Remedy {
    NONE,
    /** The first in-sync copy wins: it is the one that clients have been reading. */
    FIRST_COPY,
    /** Block by block. The first copy breaks a tie. */
    MAJORITY
  }

  /** No in-sync copy of a piece can be read. */
  static final class Unreadable extends IOException {
    private static final long serialVersionUID = 1;

    Unreadable(Extent piece) {
      super(
          "no copy of bytes %d to %d can be read; write to them to mend that"
              .formatted(piece.startBytes(), piece.endBytes()));
    }
  }

  private record Reading(Copy copy, ByteBuf data, CompletableFuture<?> request) {}

  private final BlockingIo io;
  private final ArrayMetadata metadata;
  private final Counter readBytes;

  Copier(BlockingIo io, ArrayMetadata metadata, Counter readBytes) {
    this.io = io;
    this.metadata = metadata;
    this.readBytes = readBytes;
  }

  /** Returns the ranges in which in-sync copies differed. */
  List<Extent> equalize(Extent piece, Remedy remedy) throws IOException {
    return metadata.faults().retrying(() -> equalizeOnce(piece, remedy));
  }

  /** Copies the piece to one member from the others. */
  void copyTo(MemberDisk target, Extent piece, boolean verify) throws IOException {
    metadata
        .faults()
        .retryingJob(
            () -> {
              List<Copy> copies = metadata.roster().copies(piece.startBytes());
              Optional<Copy> to =
                  copies.stream().filter(copy -> copy.disk().equals(target)).findFirst();
              if (to.isEmpty()) {
                return;
              }
              for (Copy from : copies) {
                if (from.member().isInSync()
                    && !from.disk().equals(target)
                    && copy(from, to.get(), piece, verify)) {
                  return;
                }
              }
              throw new Unreadable(piece);
            });
  }

  private boolean copy(Copy from, Copy to, Extent piece, boolean verify) throws IOException {
    Reading source = startRead(from, piece);
    try {
      if (!succeeds(source)) {
        return false;
      }
      write(to, source.data(), 0, source.data().capacity());
      if (verify) {
        Waits.get(io.startFlush(to.disk()));
        io.read(to.disk(), to.offsetBytes(), source.data().capacity());
      }
      return true;
    } finally {
      source.data().release();
    }
  }

  private List<Extent> equalizeOnce(Extent piece, Remedy remedy) throws IOException {
    List<Copy> copies = metadata.roster().copies(piece.startBytes());
    if (copies.size() < 2) {
      return List.of();
    }
    List<Reading> readings = copies.stream().map(copy -> startRead(copy, piece)).toList();
    ByteBuf agreed = null;
    try {
      var readable = new ArrayList<Reading>();
      for (Reading reading : readings) {
        if (succeeds(reading)) {
          readable.add(reading);
        }
      }
      List<ByteBuf> votes =
          readable.stream()
              .filter(reading -> reading.copy().member().isInSync())
              .map(Reading::data)
              .toList();
      if (votes.isEmpty()) {
        throw new Unreadable(piece);
      }
      var mismatched = new BitSet();
      votes.stream().skip(1).forEach(vote -> mismatched.or(differences(votes.getFirst(), vote)));
      agreed =
          remedy == Remedy.MAJORITY && !mismatched.isEmpty()
              ? majority(votes, mismatched)
              : votes.getFirst().retain();
      for (Reading reading : readings) {
        if (!readable.contains(reading)) {
          write(reading.copy(), agreed, 0, agreed.capacity());
        } else if (remedy != Remedy.NONE
            && (!mismatched.isEmpty() || !reading.copy().member().isInSync())) {
          for (Extent run : runs(differences(agreed, reading.data()), 0, agreed.capacity())) {
            write(reading.copy(), agreed, (int) run.startBytes(), (int) run.endBytes());
          }
        }
      }
      return runs(mismatched, piece.startBytes(), piece.endBytes());
    } finally {
      readings.forEach(reading -> reading.data().release());
      if (agreed != null) {
        agreed.release();
      }
    }
  }

  private ByteBuf majority(List<ByteBuf> votes, BitSet contested) {
    ByteBuf first = votes.getFirst();
    ByteBuf result = io.loop().allocate(first.capacity()).setBytes(0, first, 0, first.capacity());
    contested.stream()
        .forEach(
            block -> {
              List<ByteBuffer> versions = votes.stream().map(vote -> block(vote, block)).toList();
              ByteBuffer winner = versions.getFirst();
              for (ByteBuffer version : versions) {
                if (Collections.frequency(versions, version)
                    > Collections.frequency(versions, winner)) {
                  winner = version;
                }
              }
              result.setBytes(block * BLOCK_BYTES, winner);
            });
    return result;
  }

  private Reading startRead(Copy copy, Extent piece) {
    readBytes.increment((double) piece.lengthBytes());
    ByteBuf data = io.loop().allocate((int) piece.lengthBytes());
    return new Reading(copy, data, io.startRead(copy.disk(), copy.offsetBytes(), data));
  }

  /** A plain read error is no reason to fail a member: a rewrite often mends the sector. */
  private static boolean succeeds(Reading reading) throws IOException {
    try {
      Waits.get(reading.request());
      return true;
    } catch (MemberFailure failure) {
      if (failure.kind() != MemberFailure.Kind.ERROR) {
        throw failure;
      }
      return false;
    }
  }

  /** Writes part of the buffer, and gives back the space of its long runs of zeros. */
  private void write(Copy to, ByteBuf data, int start, int end) throws IOException {
    var zeros = new BitSet();
    for (int block = start / BLOCK_BYTES; block * BLOCK_BYTES < end; block++) {
      ByteBuffer bytes = block(data, block);
      zeros.set(block, bytes.equals(ZEROS.slice(0, bytes.remaining())));
    }
    IoLoop loop = io.loop();
    var requests = new ArrayList<CompletableFuture<?>>();
    int at = start;
    for (Extent hole : runs(zeros, 0, end)) {
      if (hole.lengthBytes() >= Math.min(MIN_HOLE_BYTES, end - start)) {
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

  private static BitSet differences(ByteBuf one, ByteBuf other) {
    var blocks = new BitSet();
    for (int block = 0; block * BLOCK_BYTES < one.capacity(); block++) {
      blocks.set(block, !block(one, block).equals(block(other, block)));
    }
    return blocks;
  }

  private static ByteBuffer block(ByteBuf data, int block) {
    int start = block * BLOCK_BYTES;
    return data.nioBuffer(start, Math.min(BLOCK_BYTES, data.capacity() - start));
  }

  /** The runs of set blocks, counted from {@code baseBytes} and cut off at {@code endBytes}. */
  private static List<Extent> runs(BitSet blocks, long baseBytes, long endBytes) {
    var runs = new ArrayList<Extent>();
    for (int first = blocks.nextSetBit(0); first >= 0; ) {
      int after = blocks.nextClearBit(first);
      runs.add(
          new Extent(
              baseBytes + (long) first * BLOCK_BYTES,
              Math.min(endBytes, baseBytes + (long) after * BLOCK_BYTES)));
      first = blocks.nextSetBit(after);
    }
    return runs;
  }
}
