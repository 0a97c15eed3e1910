package dev.craid.md;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.security.SecureRandom;
import java.util.List;
import java.util.Optional;
import java.util.UUID;

/** The ring of a journal member. A page's number counts on past the ring's end. */
public record JournalArea(UUID array, long offsetBytes, long pages) {
  /** Room for several of the largest records on any array. */
  public static final long MIN_BYTES = 4 << 20;

  /** One meta block must be able to describe a whole row. */
  public static final int MAX_DISKS = 200;

  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;

  public static JournalArea of(Superblock own) throws FormatException {
    if (own.dataSizeSectors() * 512 < MIN_BYTES) {
      throw new FormatException(
          "the journal is smaller than %d MiB; use a larger one".formatted(MIN_BYTES >> 20));
    }
    return new JournalArea(
        own.arrayUuid(), own.dataOffsetSectors() * 512, own.dataSizeSectors() * 512 / PAGE_BYTES);
  }

  /** From the ring's start, as blocks and the superblock state it. */
  public long positionBytes(long page) {
    return page % pages * PAGE_BYTES;
  }

  /** How many pages from this one on lie before the ring's end. */
  public int runPages(long page, int wanted) {
    return (int) Math.min(wanted, pages - page % pages);
  }

  /** The block that belongs at the page, if one is there. */
  public Optional<JournalBlock> blockAt(BlockingIo io, BlockDevice disk, long page)
      throws IOException {
    return JournalBlock.parse(read(io, disk, page, 1), array)
        .filter(block -> block.positionSectors() == positionBytes(page) / 512);
  }

  public byte[] read(BlockingIo io, BlockDevice disk, long page, int count) throws IOException {
    ByteBuffer bytes = ByteBuffer.allocate(count * PAGE_BYTES);
    for (int done = 0; done < count; ) {
      int run = runPages(page + done, count - done);
      bytes.put(io.read(disk, offsetBytes + positionBytes(page + done), run * PAGE_BYTES));
      done += run;
    }
    return bytes.array();
  }

  /** Starts a log at the ring's start. Its random sequence joins no block that is left there. */
  public void clear(BlockingIo io, BlockDevice disk) throws IOException {
    var empty = new JournalBlock(new SecureRandom().nextLong(1L << 62), 0, List.of());
    io.writeDurably(disk, offsetBytes, empty.toBytes(array));
  }
}
