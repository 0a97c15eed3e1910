package dev.craid.md;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.UUID;

/** Where a member keeps its partial parity log, from the start of its disk. */
public record PplArea(UUID array, long offsetBytes, int sizeBytes) {
  /** What mdadm reserves. */
  public static final int DEFAULT_BYTES = 1 << 20;

  /** A header, and where its partial parity starts on the disk. */
  public record Found(PplHeader header, long partialOffsetBytes) {}

  /** Refuses an area that does not lie between the superblock and the data. */
  public static PplArea of(Superblock own) throws FormatException {
    long start = Superblock.OFFSET_BYTES + own.pplOffsetSectors() * 512L;
    int size = own.pplSizeSectors() * 512;
    if (start < Superblock.OFFSET_BYTES + Superblock.SIZE_BYTES
        || size < 2 * PplHeader.SIZE_BYTES
        || start + size > own.dataOffsetSectors() * 512) {
      throw new FormatException(
          "the partial parity log, %d bytes at byte %d, does not fit between the superblock and the data"
              .formatted(size, start));
    }
    return new PplArea(own.arrayUuid(), start, size);
  }

  /** The newest header of the chain that starts the area. Empty if the first is torn. */
  public Optional<Found> newest(BlockingIo io, BlockDevice disk) throws IOException {
    Optional<Found> newest = Optional.empty();
    for (long at = 0; at + PplHeader.SIZE_BYTES <= sizeBytes && at % disk.blockBytes() == 0; ) {
      Optional<PplHeader> next =
          PplHeader.parse(io.read(disk, offsetBytes + at, PplHeader.SIZE_BYTES), array);
      if (next.isEmpty()
          || at + next.get().spanBytes() > sizeBytes
          || (newest.isPresent() && next.get().generation() < newest.get().header().generation())) {
        break;
      }
      newest = Optional.of(new Found(next.get(), offsetBytes + at + PplHeader.SIZE_BYTES));
      at += next.get().spanBytes();
    }
    return newest;
  }

  /** Leaves an empty log with no older header behind it. Durable on return. */
  public void clear(BlockingIo io, BlockDevice disk) throws IOException {
    restart(io, disk, List.of());
  }

  /** The same, with entries that have no partial parity. */
  public void restart(BlockingIo io, BlockDevice disk, List<PplHeader.Entry> entries)
      throws IOException {
    // The chain is cut at its start first: a shortened one would end in an outdated header.
    io.writeDurably(disk, offsetBytes, new byte[PplHeader.SIZE_BYTES]);
    int wholeBytes = sizeBytes / disk.blockBytes() * disk.blockBytes();
    BlockingIo.await(
        io.start(done -> disk.writeZeroes(io.loop(), offsetBytes, wholeBytes, false, true, done)));
    io.writeDurably(disk, offsetBytes, new PplHeader(0, entries).toBytes(array));
  }
}
