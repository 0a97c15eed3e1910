package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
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
final class MirrorRedundancy implements Redundancy {
  private record Reading(Copy copy, ByteBuf data, CompletableFuture<?> request) {}

  private final BlockingIo io;
  private final ArrayMetadata metadata;
  private final Counter readBytes;
  private final Blocks blocks;

  MirrorRedundancy(BlockingIo io, ArrayMetadata metadata, Counter readBytes) {
    this.io = io;
    this.metadata = metadata;
    this.readBytes = readBytes;
    blocks = new Blocks(io);
  }

  @Override
  public List<Extent> equalize(Extent piece, Remedy remedy) throws IOException {
    return metadata.faults().retrying(() -> equalizeOnce(piece, remedy));
  }

  @Override
  public void copyTo(MemberDisk target, Extent piece, boolean verify) throws IOException {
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
      blocks.write(to, source.data(), 0, source.data().capacity());
      if (verify) {
        blocks.readBack(to, source.data().capacity());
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
      votes.stream()
          .skip(1)
          .forEach(vote -> mismatched.or(Blocks.differences(votes.getFirst(), vote)));
      agreed =
          remedy == Remedy.MAJORITY && !mismatched.isEmpty()
              ? majority(votes, mismatched)
              : votes.getFirst().retain();
      for (Reading reading : readings) {
        if (!readable.contains(reading)) {
          blocks.write(reading.copy(), agreed, 0, agreed.capacity());
        } else if (remedy != Remedy.NONE
            && (!mismatched.isEmpty() || !reading.copy().member().isInSync())) {
          for (Extent run :
              Blocks.runs(Blocks.differences(agreed, reading.data()), 0, agreed.capacity())) {
            blocks.write(reading.copy(), agreed, (int) run.startBytes(), (int) run.endBytes());
          }
        }
      }
      return Blocks.runs(mismatched, piece.startBytes(), piece.endBytes());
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
              List<ByteBuffer> versions =
                  votes.stream().map(vote -> Blocks.block(vote, block)).toList();
              ByteBuffer winner = versions.getFirst();
              for (ByteBuffer version : versions) {
                if (Collections.frequency(versions, version)
                    > Collections.frequency(versions, winner)) {
                  winner = version;
                }
              }
              result.setBytes(block * Blocks.BYTES, winner);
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
      if (failure.kind() != MemberFailure.Reason.ERROR) {
        throw failure;
      }
      return false;
    }
  }
}
