package dev.craid.raid.parity.row;

import dev.craid.raid.badblock.CopyReading;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.member.Member;
import dev.craid.raid.parity.math.Row;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.BitSet;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.TreeSet;
import java.util.stream.IntStream;

/**
 * A row with a block for every role: read where its member can give it, computed where parity may
 * be used, and zeros where it is lost. Parity is never a guess (safety rule 10).
 */
public final class RowReading {
  private final Row row;
  private final Map<Integer, CopyReading> readings;
  private final BitSet[] missing;
  private final BitSet incomplete = new BitSet();

  /** The readings are into the row's blocks, by role. Roles with no member to read have none. */
  RowReading(Row row, Map<Integer, CopyReading> readings, ParityTrust trust) throws IOException {
    this.row = row;
    this.readings = readings;
    missing = new BitSet[row.stripe.raidDisks()];
    var edges = new TreeSet<>(List.of(0L, (long) row.lengthBytes));
    for (int role = 0; role < missing.length; role++) {
      CopyReading reading = readings.get(role);
      missing[role] = reading == null ? SectorSets.all(row.lengthBytes) : reading.missing();
      for (Extent run : SectorSets.runs(missing[role])) {
        edges.addAll(List.of(run.startBytes(), run.endBytes()));
      }
    }
    for (long edge : edges.headSet((long) row.lengthBytes)) {
      complete(new Extent(edge, Objects.requireNonNull(edges.higher(edge))), trust);
    }
  }

  public Collection<CopyReading> readings() {
    return readings.values();
  }

  /** The role's sectors that its member did not give. */
  public BitSet missing(int role) {
    return missing[role];
  }

  /** The role's sectors that could be neither read nor computed. */
  public BitSet lost(int role) {
    return SectorSets.both(missing[role], incomplete);
  }

  /** The sectors in which some data is lost. */
  public BitSet incomplete() {
    return incomplete;
  }

  /** The same roles are missing throughout the range. */
  private void complete(Extent range, ParityTrust trust) {
    int sector = (int) (range.startBytes() / Member.SECTOR_BYTES);
    int[] lacking =
        IntStream.range(0, missing.length).filter(role -> missing[role].get(sector)).toArray();
    if (lacking.length == 0) {
      return;
    }
    try (Row part = row.part(range)) {
      IntStream.of(lacking).forEach(part::drop);
      boolean computed = part.roles().count() >= part.stripe.dataDisks();
      BitSet lost = computed ? trust.complete(part) : SectorSets.all(part.lengthBytes);
      lost.stream().forEach(each -> incomplete.set(sector + each));
      for (int role : lacking) {
        if (computed) {
          SectorSets.zero(part.get(role), lost);
        }
        if (computed && part.lengthBytes == row.lengthBytes) {
          row.share(role, part);
          continue;
        }
        ByteBuf to = SectorSets.slice(row.has(role) ? row.get(role) : row.allocate(role), range);
        var _ =
            computed
                ? to.setBytes(0, part.get(role), 0, part.lengthBytes)
                : to.setZero(0, part.lengthBytes);
      }
    }
  }
}
