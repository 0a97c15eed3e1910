package dev.craid.raid.parity.journal;

import dev.craid.disk.BlockingIo;
import dev.craid.md.JournalArea;
import dev.craid.md.JournalBlock;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Sender;
import dev.craid.support.task.Waits;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/** Writes records to a journal member. */
record JournalRing(BlockingIo io, MemberDisk disk, JournalArea area) {
  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;

  static JournalRing of(BlockingIo io, Member journal) throws IOException {
    return new JournalRing(io, journal.disk(), JournalArea.of(journal.stored()));
  }

  /** The page that the member's superblock names as the start of the log. */
  static long tailOf(Member journal) {
    return journal.recoveryOffsetBytes() / PAGE_BYTES;
  }

  Optional<JournalBlock> blockAt(long page) throws IOException {
    return area.blockAt(io, disk, page);
  }

  byte[] read(long page, int count) throws IOException {
    return area.read(io, disk, page, count);
  }

  /** Completes when the record is durable. */
  CompletableFuture<?> startWrite(long page, long sequence, JournalRecord record) {
    var block =
        new JournalBlock(
            sequence, area.positionBytes(page) / Member.SECTOR_BYTES, record.payloads());
    ByteBuf bytes =
        io.loop().allocate(record.sizePages() * PAGE_BYTES).writeBytes(block.toBytes(area.array()));
    record.pages().forEach(each -> bytes.writeBytes(each, 0, PAGE_BYTES));
    return startWrite(page, bytes);
  }

  void zero(long page, int count) throws IOException {
    Waits.get(
        startWrite(page, io.loop().allocate(count * PAGE_BYTES).writeZero(count * PAGE_BYTES)));
  }

  /** Releases the buffer. A gap would hide all later records, so it waits for space. */
  private CompletableFuture<?> startWrite(long page, ByteBuf bytes) {
    var writes = new ArrayList<CompletableFuture<?>>();
    int count = bytes.capacity() / PAGE_BYTES;
    for (int done = 0; done < count; ) {
      int index = done * PAGE_BYTES;
      int run = area.runPages(page + done, count - done);
      long offset = area.offsetBytes() + area.positionBytes(page + done);
      writes.add(
          io.startWith(
              bytes,
              ended ->
                  disk.write(
                      io.loop(),
                      offset,
                      bytes,
                      index,
                      run * PAGE_BYTES,
                      true,
                      Sender.waitingForSpace(ended))));
      done += run;
    }
    bytes.release();
    return CompletableFuture.allOf(writes.toArray(CompletableFuture<?>[]::new));
  }
}
