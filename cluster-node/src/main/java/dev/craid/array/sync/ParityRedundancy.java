package dev.craid.array.sync;

import com.google.common.collect.Sets;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.badblock.CopyReading;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.parity.WriteHole;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.ParityTrust;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.raid.parity.row.RowReading;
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
  public List<Extent> equalize(Extent piece, Remedy remedy, Damage damage) throws IOException {
    return metadata.faults().retrying(() -> equalizeOnce(piece, remedy, damage));
  }

  @Override
  public void copyTo(MemberDisk target, Extent piece, Damage damage) throws IOException {
    metadata.faults().retryingJob(() -> copyOnce(target, piece, damage));
  }

  private void copyOnce(MemberDisk target, Extent piece, Damage damage) throws IOException {
    ArrayView view = metadata.live().view();
    Optional<Member> member = view.roster().on(target);
    if (member.isEmpty()) {
      return;
    }
    int role = member.get().role();
    RowIo rows = rowsWithout(view, Set.of(target));
    try (Row row = rows.blank(piece.startBytes(), (int) piece.lengthBytes())) {

      Copy to = copyOn(member.get(), piece);
      // A replacement is copied from the member that it replaces, as long as that is flawless.
      if (rows.canRead(role) && rows.fetch(row, IntStream.of(role)).isEmpty()) {
        readBytes.increment(row.lengthBytes);
        damage.fill(to, row.get(role), new BitSet());
        return;
      }
      RowReading reading = rows.salvage(row);
      readBytes.increment((double) row.lengthBytes * reading.readings().size());
      damage.fill(to, row.get(role), reading.lost(role));
      mend(rows.layout, row, reading, damage);
    }
  }

  private List<Extent> equalizeOnce(Extent piece, Remedy remedy, Damage damage) throws IOException {
    ArrayView view = metadata.live().view();
    RowIo rows = rowsWithout(view, Set.of());
    UnsyncedRanges unsynced = view.bitmap().unsynced();
    boolean resync = remedy == Remedy.FIRST_COPY;
    if (resync && view.roster().writable().size() == rows.layout.dataDisks()) {
      if (WriteHole.lacksData(rows, piece.startBytes())) {
        unsynced.giveUp(piece);
      }
      return List.of();
    }
    try (Row row = rows.blank(piece.startBytes(), (int) piece.lengthBytes())) {
      RowReading reading = rows.salvage(row);
      readBytes.increment((double) row.lengthBytes * reading.readings().size());
      BitSet incomplete = reading.incomplete();
      row.roles().forEach(role -> SectorSets.zero(row.get(role), incomplete));
      var flawed = new BitSet();
      row.roles().forEach(role -> flawed.or(reading.missing(role)));
      // Where only a missing member stands in the way, the row is left as it is, as a hole.
      var hole = (BitSet) incomplete.clone();
      row.roles().filter(rows::canRead).forEach(role -> hole.andNot(reading.missing(role)));
      for (Extent run : resync ? SectorSets.runs(hole) : List.<Extent>of()) {
        unsynced.giveUp(
            new Extent(row.offsetBytes + run.startBytes(), row.offsetBytes + run.endBytes()));
      }
      var wrong = new TreeMap<Integer, BitSet>();
      BitSet mismatched =
          correct(row, remedy == Remedy.MAJORITY ? flawed : SectorSets.all(row.lengthBytes), wrong);
      for (Member member : remedy == Remedy.NONE ? List.<Member>of() : view.roster().writable()) {
        Copy to = copyOn(member, piece);
        int role = member.role();
        if (member.isInSync()) {
          BitSet sectors =
              Blocks.sectorsOf(wrong.getOrDefault(role, new BitSet()), row.lengthBytes);
          blocks.write(
              to,
              row.get(role),
              SectorSets.without(sectors, SectorSets.either(incomplete, reading.missing(role))));
        } else {
          damage.fill(to, row.get(role), incomplete);
        }
        if (resync && row.stripe.parityRoles().contains(role)) {
          // Or it would pass for right once the resync is over.
          damage.invalid(to, SectorSets.without(incomplete, hole));
        }
      }
      mend(rows.layout, row, reading, damage);
      return Blocks.runs(mismatched, piece.startBytes(), piece.endBytes());
    }
  }

  private static void mend(ParityLayout layout, Row row, RowReading reading, Damage damage)
      throws IOException {
    for (int index = 0; index < layout.dataDisks(); index++) {
      damage.noSource(
          layout.dataOffsetBytes(row.offsetBytes, index), reading.lost(row.stripe.dataRole(index)));
    }
    for (CopyReading each : reading.readings()) {
      damage.mend(each, row.get(each.copy().member().role()), reading.incomplete());
    }
  }

  /**
   * Makes a whole row consistent in memory. Returns the blocks that were not, and notes whose. No
   * data is blamed in the {@code blameless} sectors.
   */
  private static BitSet correct(Row row, BitSet blameless, Map<Integer, BitSet> wrong) {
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
            row.stripe.hasQ()
                    && !blameless.intersects(SectorSets.of(new Extent(start, start + length)))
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
    return new RowIo(
        io,
        view.roster(),
        Sets.union(view.suspects(), unwanted),
        new ParityTrust(view.bitmap().unsynced()),
        (_, _, _) -> {});
  }

  private static Copy copyOn(Member member, Extent piece) {
    return new Copy(member, member.dataOffsetBytes() + piece.startBytes());
  }
}
