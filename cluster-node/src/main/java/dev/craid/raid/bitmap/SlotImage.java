package dev.craid.raid.bitmap;

import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.raid.member.MemberDisk;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;

/** A node's own slot as it is to be on its members. The caller holds one lock around all calls. */
final class SlotImage {
  private static final int PAGE_BYTES = 4096;

  private final BlockingIo io;
  private final OptionalLong offsetBytes;
  private final byte[] bytes;
  private final BitSet bits;
  private final BitSet unwrittenPages = new BitSet();
  private BitmapHeader header;
  private List<MemberDisk> disks;

  /** Without an offset the slot is kept in memory only. */
  SlotImage(BlockingIo io, OptionalLong offsetBytes, BitmapSlot content, List<MemberDisk> disks) {
    this.io = io;
    this.offsetBytes = offsetBytes;
    this.disks = disks;
    header = content.header();
    bits = (BitSet) content.bits().clone();
    bytes = content.toBytes();
    // After a crash the members' copies of the slot can differ.
    unwrittenPages.set(0, bytes.length / PAGE_BYTES);
  }

  BitmapHeader header() {
    return header;
  }

  void setHeader(BitmapHeader changed) {
    if (!changed.equals(header)) {
      header = changed;
      changed.writeTo(bytes);
      unwrittenPages.set(0);
    }
  }

  BitSet bits() {
    return (BitSet) bits.clone();
  }

  int count() {
    return bits.cardinality();
  }

  void set(int chunk, boolean on) {
    if (bits.get(chunk) != on) {
      bits.set(chunk, on);
      int at = BitmapHeader.SIZE_BYTES + chunk / 8;
      bytes[at] = (byte) (bytes[at] ^ (1 << (chunk % 8)));
      unwrittenPages.set(at / PAGE_BYTES);
    }
  }

  List<MemberDisk> disks() {
    return disks;
  }

  /** If any of the disks is new, the next {@link #write} is of the whole slot. */
  void setDisks(List<MemberDisk> changed) {
    if (!disks.containsAll(changed)) {
      unwrittenPages.set(0, bytes.length / PAGE_BYTES);
    }
    disks = changed;
  }

  /** Makes every change durable on every disk. After a failure, they all count as unwritten. */
  void write() throws IOException {
    var writes = new ArrayList<CompletableFuture<?>>();
    for (int page = unwrittenPages.nextSetBit(0); page >= 0 && offsetBytes.isPresent(); ) {
      int end = unwrittenPages.nextClearBit(page);
      byte[] run = Arrays.copyOfRange(bytes, page * PAGE_BYTES, end * PAGE_BYTES);
      for (MemberDisk disk : disks) {
        writes.add(
            io.startWrite(disk, offsetBytes.getAsLong() + (long) page * PAGE_BYTES, run, true));
      }
      page = unwrittenPages.nextSetBit(end);
    }
    Waits.all(writes);
    unwrittenPages.clear();
  }
}
