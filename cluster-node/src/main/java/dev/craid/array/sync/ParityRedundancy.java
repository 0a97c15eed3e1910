package dev.craid.array.sync;

import com.google.common.collect.Sets;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.volume.Extent;
import io.micrometer.core.instrument.Counter;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.IntStream;

/** Mends rows of a parity array. A piece is a range of member offsets within one chunk. */
final class ParityRedundancy implements Redundancy {
  private final BlockingIo io;
  private final ArrayMetadata metadata;
  private final Counter readBytes;
  private final Blocks blocks;

  ParityRedundancy(BlockingIo io, ArrayMetadata metadata, Counter readBytes) {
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
    metadata.faults().retryingJob(() -> copyOnce(target, piece, verify));
  }

  private void copyOnce(MemberDisk target, Extent piece, boolean verify) throws IOException {
    ArrayView view = metadata.live().view();
    Optional<Member> member = view.roster().on(target);
    if (member.isEmpty()) {
      return;
    }
    int role = member.get().role();
    RowIo rows = rowsWithout(view, Set.of(target));
    try (Row row = rows.blank(piece.startBytes(), (int) piece.lengthBytes())) {
      // A block that is computed from parity which awaits a resync would be a guess.
      boolean parityIsRight = !view.bitmap().needsSync(piece.startBytes(), piece.lengthBytes());
      if (verify && !parityIsRight) {
        throw new Unreadable(piece);
      }
      rows.read(row, new int[] {role}, parityIsRight);
      readBytes.increment(
          (double) row.lengthBytes * (rows.canRead(role) ? 1 : rows.layout.dataDisks()));
      Copy to = copyOn(member.get(), piece);
      blocks.write(to, row.get(role), 0, row.lengthBytes);
      if (verify) {
        blocks.readBack(to, row.lengthBytes);
      }
    } catch (RowIo.UnreadableRow _) {
      throw new Unreadable(piece);
    }
  }

  private List<Extent> equalizeOnce(Extent piece, Remedy remedy) throws IOException {
    ArrayView view = metadata.live().view();
    RowIo rows = rowsWithout(view, Set.of());
    if (view.roster().writable().size() == rows.layout.dataDisks()) {
      return List.of();
    }
    try (Row row = rows.blank(piece.startBytes(), (int) piece.lengthBytes())) {
      BitSet failed = rows.fetch(row, IntStream.range(0, rows.layout.raidDisks()));
      readBytes.increment((double) row.lengthBytes * row.roles().count());
      long spareBlocks = row.roles().count() - rows.layout.dataDisks();
      if (spareBlocks < 0) {
        throw new Unreadable(piece);
      }
      Parity.complete(row);
      var wrong = new TreeMap<Integer, BitSet>();
      BitSet mismatched = correct(row, remedy == Remedy.MAJORITY && failed.isEmpty(), wrong);
      // Parity that awaits a resync vouches for a block only if a second one agrees.
      if (remedy == Remedy.FIRST_COPY
          && row.dataRoles().anyMatch(failed::get)
          && (spareBlocks == 0 || !mismatched.isEmpty())) {
        throw new Unreadable(piece);
      }
      for (Member member : view.roster().writable()) {
        Copy to = copyOn(member, piece);
        if (member.isInSync() ? failed.get(member.role()) : remedy != Remedy.NONE) {
          blocks.write(to, row.get(member.role()), 0, row.lengthBytes);
        } else if (remedy != Remedy.NONE) {
          for (Extent run :
              Blocks.runs(wrong.getOrDefault(member.role(), new BitSet()), 0, row.lengthBytes)) {
            blocks.write(to, row.get(member.role()), (int) run.startBytes(), (int) run.endBytes());
          }
        }
      }
      return Blocks.runs(mismatched, piece.startBytes(), piece.endBytes());
    }
  }

  /** Makes a whole row consistent in memory. Returns the blocks that were not, and notes whose. */
  private static BitSet correct(Row row, boolean seekCulprits, Map<Integer, BitSet> wrong) {
    var mismatched = new BitSet();
    try (Row difference = Parity.difference(row)) {
      for (int role : row.stripe.parityRoles()) {
        BitSet differing = Blocks.notZero(difference.get(role));
        wrong.put(role, differing);
        mismatched.or(differing);
      }
      for (int block : mismatched.stream().toArray()) {
        int start = block * Blocks.BYTES;
        int length = Math.min(Blocks.BYTES, row.lengthBytes - start);
        OptionalInt culprit =
            seekCulprits && row.stripe.hasQ()
                ? Parity.culprit(difference, start, start + length)
                : OptionalInt.empty();
        if (culprit.isPresent()) {
          addTo(row.get(culprit.getAsInt()), difference.get(row.stripe.p()), start, length);
          wrong.values().forEach(each -> each.clear(block));
          wrong.computeIfAbsent(culprit.getAsInt(), _ -> new BitSet()).set(block);
        } else {
          row.stripe
              .parityRoles()
              .forEach(role -> addTo(row.get(role), difference.get(role), start, length));
        }
      }
    }
    return mismatched;
  }

  private static void addTo(ByteBuf block, ByteBuf error, int start, int length) {
    ByteBuf part = block.slice(start, length);
    Parity.xor(List.of(part, error.slice(start, length)), part);
  }

  private RowIo rowsWithout(ArrayView view, Set<MemberDisk> unwanted) {
    return new RowIo(io, view.roster(), Sets.union(view.suspects(), unwanted), (_, _, _) -> {});
  }

  private static Copy copyOn(Member member, Extent piece) {
    return new Copy(member, member.dataOffsetBytes() + piece.startBytes());
  }
}
