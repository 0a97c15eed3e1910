package dev.craid.array.sync;

import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;

/**
 * Finds the parts of an array that are a hole on every copy, and so need no copying.
 *
 * <p>No window is needed to ask. Copies that were holes after the pass began differ later only by
 * writes that go to all of them under a bit.
 */
final class Holes {
  private static final int ALIGNMENT_BYTES = 4096;

  /** Asking is not free, and data is likely to go on for a quarter of what it has so far. */
  private static final long ASSUMED_DATA_BYTES = 1 << 20;

  private static final long MAX_ASSUMED_DATA_BYTES = 32 << 20;

  /** {@code runStartBytes} is where the data began that the answer found. */
  private record Answer(long askedBytes, long dataBytes, long runStartBytes) {
    long assumedEndBytes() {
      long assumed =
          Math.clamp((dataBytes - runStartBytes) / 4, ASSUMED_DATA_BYTES, MAX_ASSUMED_DATA_BYTES);
      return dataBytes + Math.min(assumed, Long.MAX_VALUE - dataBytes);
    }
  }

  private record Key(MemberDisk disk, int copy) {}

  private final Supplier<Roster> roster;
  private final Map<Key, Answer> answers = new HashMap<>();

  Holes(Supplier<Roster> roster) {
    this.roster = roster;
  }

  /** How much can be skipped from here, within one run of the layout. */
  long bytesAt(long arrayOffset) {
    Roster now = roster.get();
    long bytes = now.layout().syncLayout().runBytes(arrayOffset);
    List<Copy> copies = now.copies(arrayOffset);
    if (copies.size() < 2) {
      return bytes;
    }
    for (int index = 0; index < copies.size(); index++) {
      long hole = holeBytes(copies.get(index), index);
      if (hole < bytes) {
        bytes = hole / ALIGNMENT_BYTES * ALIGNMENT_BYTES;
      }
      if (bytes == 0) {
        break;
      }
    }
    return bytes;
  }

  /** The same, but as far on as all members are empty, so that a walk need not visit each chunk. */
  long farBytesAt(long arrayOffset) {
    long bytes = bytesAt(arrayOffset);
    Roster now = roster.get();
    Layout layout = now.layout().syncLayout();
    if (layout.chunkBytes() == 0 || bytes < layout.runBytes(arrayOffset) || layout.copies() < 2) {
      return bytes;
    }
    // Each copy advances along all members at one pace, give or take a few chunks.
    long slack = 2L * layout.chunkBytes() * layout.copies();
    long empty = layout.memberSizeBytes();
    for (int copy = 0; copy < layout.copies() && empty > 2 * slack; copy++) {
      long from = Math.max(0, layout.memberOffsetBytes(arrayOffset, copy) - slack);
      for (Member member : now.writable()) {
        empty =
            Math.min(
                empty, holeBytes(new Copy(member, member.dataOffsetBytes() + from), -1 - copy));
      }
    }
    long chunks = Math.max(0, empty - 2 * slack) / layout.chunkBytes();
    return bytes + chunks * layout.raidDisks() / layout.copies() * layout.chunkBytes();
  }

  private long holeBytes(Copy copy, int index) {
    long offset = copy.offsetBytes();
    var key = new Key(copy.disk(), index);
    Answer answer = answers.get(key);
    if (answer == null || offset < answer.askedBytes() || offset >= answer.assumedEndBytes()) {
      try {
        long data = copy.disk().nextDataOffsetBytes(offset);
        answer =
            new Answer(
                offset,
                data,
                answer != null && data == offset && offset > answer.dataBytes()
                    ? answer.runStartBytes()
                    : data);
      } catch (MemberFailure _) {
        answer = new Answer(offset, offset, offset); // Reading it will show what is wrong.
      }
      answers.put(key, answer);
    }
    // A listed block is no hole, whatever the disk says: it does not read as zeros.
    long listed = copy.member().badBlocks().nextSector(offset / Member.SECTOR_BYTES);
    long end = listed == Long.MAX_VALUE ? listed : listed * Member.SECTOR_BYTES;
    return Math.max(0, Math.min(end, answer.dataBytes()) - offset);
  }
}
