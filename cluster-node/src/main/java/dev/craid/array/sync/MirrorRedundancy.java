package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.badblock.BlockReader;
import dev.craid.raid.badblock.CopyReading;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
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

/**
 * Compares and copies one piece of the array. The piece is suspended, and has one set of copies.
 */
final class MirrorRedundancy implements Redundancy {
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
  public List<Extent> equalize(Extent piece, Remedy remedy, Damage damage) throws IOException {
    return metadata.faults().retrying(() -> equalizeOnce(piece, remedy, damage));
  }

  @Override
  public void copyTo(MemberDisk target, Extent piece, Damage damage) throws IOException {
    metadata.faults().retryingJob(() -> copyOnce(target, piece, damage));
  }

  private void copyOnce(MemberDisk target, Extent piece, Damage damage) throws IOException {
    Roster roster = metadata.roster();
    List<Copy> copies = roster.copies(piece.startBytes());
    Optional<Copy> to = copies.stream().filter(copy -> copy.disk().equals(target)).findFirst();
    if (to.isEmpty()) {
      return;
    }
    ByteBuf data = bufferFor(piece);
    try {
      var readings = new ArrayList<CopyReading>();
      BitSet lost = readerOf(roster).readAny(copies, data, readings);
      damage.noSource(piece.startBytes(), lost);
      damage.fill(to.get(), data, lost);
      for (CopyReading reading : readings) {
        damage.mend(reading, data, lost);
      }
    } finally {
      data.release();
    }
  }

  private List<Extent> equalizeOnce(Extent piece, Remedy remedy, Damage damage) throws IOException {
    Roster roster = metadata.roster();
    BlockReader reader = readerOf(roster);
    List<CopyReading> readings =
        roster.copies(piece.startBytes()).stream()
            .filter(copy -> remedy != Remedy.NONE || copy.member().isInSync())
            .map(copy -> reader.start(copy, bufferFor(piece)))
            .toList();
    ByteBuf agreed = null;
    try {
      List<CopyReading> sources =
          readings.stream().filter(reading -> reading.copy().member().isInSync()).toList();
      BitSet lost = fillGaps(sources);
      damage.noSource(piece.startBytes(), lost);
      List<ByteBuf> votes = sources.stream().map(CopyReading::data).toList();
      var mismatched = new BitSet();
      votes.stream()
          .skip(1)
          .forEach(vote -> mismatched.or(Blocks.differences(votes.getFirst(), vote)));
      agreed =
          remedy == Remedy.MAJORITY && !mismatched.isEmpty()
              ? majority(votes, mismatched)
              : votes.getFirst().retain();
      for (CopyReading reading : readings) {
        BitSet missing = reading.missing();
        boolean inSync = reading.copy().member().isInSync();
        if (remedy != Remedy.NONE && (!mismatched.isEmpty() || !inSync)) {
          BitSet wrong =
              Blocks.sectorsOf(Blocks.differences(agreed, reading.data()), agreed.capacity());
          blocks.write(
              reading.copy(), agreed, SectorSets.without(wrong, SectorSets.either(missing, lost)));
        }
        damage.mend(reading, agreed, lost);
        if (!inSync) {
          damage.invalid(reading.copy(), lost);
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

  /** Gives each buffer its missing sectors from the first that has them. Returns what none has. */
  private static BitSet fillGaps(List<CopyReading> sources) throws IOException {
    ByteBuf first = sources.getFirst().data();
    BitSet lost = sources.getFirst().missing();
    for (CopyReading other : sources.subList(1, sources.size())) {
      SectorSets.copy(other.data(), first, SectorSets.without(lost, other.missing()));
      lost.and(other.missing());
    }
    SectorSets.zero(first, lost);
    for (CopyReading other : sources.subList(1, sources.size())) {
      SectorSets.copy(first, other.data(), other.missing());
    }
    return lost;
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

  private ByteBuf bufferFor(Extent piece) {
    readBytes.increment((double) piece.lengthBytes());
    return io.loop().allocate((int) piece.lengthBytes());
  }

  private BlockReader readerOf(Roster roster) {
    return new BlockReader(io, roster.blockBytes(), BlockReader.ErrorListener.IGNORED);
  }
}
