package dev.craid.raid.badblock;

import dev.craid.disk.UnreachableException;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * One read of one member, which is narrowed down to its bad blocks when somebody asks for them.
 * Methods wait for the disk, and throw any failure that is no read error.
 */
public final class CopyReading {
  /** A failed read can take a disk seconds, so a range is cut into many parts and not into two. */
  private static final int PARTS = 16;

  private static final int PAGE_BYTES = 4096;

  private record Pending(Extent range, CompletableFuture<?> request) {}

  private final BlockReader reader;
  private final Copy copy;
  private final ByteBuf data;
  private final BitSet listed;
  private final BitSet unreadable = new BitSet();
  private List<Pending> pending;
  private List<Extent> failed = List.of();
  private @Nullable MemberFailure failure;
  private boolean deaf;

  CopyReading(BlockReader reader, Copy copy, ByteBuf data, BitSet toRead, BitSet listed) {
    this.reader = reader;
    this.copy = copy;
    this.data = data;
    this.listed = listed;
    pending = start(SectorSets.runs(toRead));
  }

  public Copy copy() {
    return copy;
  }

  public ByteBuf data() {
    return data;
  }

  /** Whether the first try gave everything. Narrows nothing down. */
  public boolean isWhole() throws IOException {
    if (!pending.isEmpty()) {
      failed = await(pending);
      pending = List.of();
      if (failure != null) {
        reader.errors.noticed(failure);
      }
    }
    return failure == null && listed.isEmpty();
  }

  /** The sectors that the member did not give: those on its list, and the unreadable. */
  public BitSet missing() throws IOException {
    return SectorSets.either(listed, unreadable());
  }

  public BitSet unreadable() throws IOException {
    if (!isWhole() && !failed.isEmpty()) {
      deaf = !answersElsewhere();
      long sizeBytes = deaf ? 0 : copy.disk().sizeBytes();
      for (Extent range : failed) {
        narrow(range, sizeBytes - copy.offsetBytes());
      }
      failed = List.of();
    }
    return unreadable;
  }

  /** The member's first error, if it had one. */
  public @Nullable MemberFailure failure() {
    return failure;
  }

  /**
   * Whether these sectors are bad for sure: the disk reads other data, and then fails each of them
   * again. Listing the blocks of a disk or a path that is only out for now would lose good data.
   */
  public boolean confirms(BitSet sectors) throws IOException {
    if (deaf || !answersElsewhere()) {
      return false;
    }
    for (Extent run : SectorSets.runs(sectors)) {
      for (long at = run.startBytes(); at < run.endBytes(); at += PAGE_BYTES) {
        if (canRead(copy.offsetBytes() + at)) {
          return false;
        }
      }
    }
    return answersElsewhere();
  }

  private void narrow(Extent range, long readableEndBytes) throws IOException {
    long length = range.lengthBytes();
    if (length <= reader.blockBytes || range.startBytes() >= readableEndBytes) {
      unreadable.or(SectorSets.of(range));
      return;
    }
    long least = Math.max(reader.blockBytes, length > PAGE_BYTES ? PAGE_BYTES : 0);
    long partBytes = Math.ceilDiv(length, PARTS * least) * least;
    var parts = new ArrayList<Extent>();
    for (long at = range.startBytes(); at < range.endBytes(); at += partBytes) {
      parts.add(new Extent(at, Math.min(range.endBytes(), at + partBytes)));
    }
    for (Extent part : await(start(parts))) {
      narrow(part, readableEndBytes);
    }
  }

  private boolean answersElsewhere() throws IOException {
    if (failure != null && failure.getCause() instanceof UnreachableException) {
      return false;
    }
    long start = copy.member().dataOffsetBytes();
    long blocks =
        (copy.member().stored().endSectors() * Member.SECTOR_BYTES - start) / reader.blockBytes;
    for (long block : new long[] {blocks / 2, 0, blocks - 1}) {
      if (canRead(start + block * reader.blockBytes)) {
        return true;
      }
    }
    return false;
  }

  private boolean canRead(long diskOffsetBytes) throws IOException {
    try {
      reader.io.read(copy.disk(), diskOffsetBytes, reader.blockBytes);
      return true;
    } catch (MemberFailure e) {
      note(e);
      return false;
    }
  }

  private List<Pending> start(List<Extent> ranges) {
    var started = new ArrayList<Pending>(ranges.size());
    for (Extent range : ranges) {
      ByteBuf to = range.lengthBytes() == data.capacity() ? data : SectorSets.slice(data, range);
      long offset = copy.offsetBytes() + range.startBytes();
      started.add(new Pending(range, reader.io.startRead(copy.disk(), offset, to)));
    }
    return started;
  }

  /** Returns the ranges that failed. */
  private List<Extent> await(List<Pending> requests) throws IOException {
    var bad = new ArrayList<Extent>();
    for (Pending each : requests) {
      try {
        Waits.get(each.request());
      } catch (MemberFailure e) {
        note(e);
        bad.add(each.range());
      }
    }
    return bad;
  }

  private void note(MemberFailure error) throws MemberFailure {
    if (!BlockReader.isReadError(error)) {
      throw error;
    }
    if (failure == null || error.getCause() instanceof UnreachableException) {
      failure = error;
    }
  }
}
