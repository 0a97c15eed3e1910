package dev.craid.raid.parity.row;

import dev.craid.raid.badblock.CopyReading;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.member.Member;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/**
 * A write to a row that has bad blocks. It never turns a lost block into wrong data: parity that
 * cannot be made to fit goes on the bad-block list before the data beside it changes, and is
 * written again with the row's last lost block.
 */
final class DamagedRow {
  private final RowIo rows;
  private final Row row;
  private final Row old;
  private final RowReading reading;
  private final BitSet stayingLost = new BitSet();

  /** {@code row} has the new data. {@code old} is given what the members hold. */
  DamagedRow(RowIo rows, Row row, Row old) throws IOException {
    this.rows = rows;
    this.row = row;
    this.old = old;

    reading = rows.salvage(old);
    row.dataRoles()
        .filter(role -> !row.has(role))
        .forEach(role -> stayingLost.or(reading.lost(role)));
  }

  /** The sectors whose new parity is made from the data alone. */
  BitSet fitting() {
    return SectorSets.without(SectorSets.all(row.lengthBytes), stayingLost);
  }

  /** Returns, by role, the sectors in which the parity means nothing. They are listed already. */
  Map<Integer, BitSet> addParity() throws IOException {

    // Beside lost data, parity can only be carried forward, from the old data that is replaced.
    // It then fits as well as it did, and is trusted no further.
    var modifiable = (BitSet) stayingLost.clone();
    row.roles().forEach(role -> modifiable.andNot(reading.missing(role)));
    if (!stayingLost.isEmpty() && !row.roles().allMatch(rows::canRead)) {
      // Only parity could keep a missing member's data, and that takes the rest of the row.
      throw new RowIo.UnreadableRow(row, new MemberSectors());
    }
    var unknown = new TreeMap<Integer, BitSet>();
    try (Row next = row.blank();
        Row difference = Parity.difference(old)) {
      row.dataRoles().forEach(role -> next.share(role, row.has(role) ? row : old));
      Parity.generate(next);
      for (int role : row.stripe.parityRoles()) {
        // Lost data counts as zeros in both, so the difference is its share of the old parity.
        BitSet carried = SectorSets.without(modifiable, reading.missing(role));
        for (Extent run : SectorSets.runs(carried)) {
          ByteBuf part = SectorSets.slice(next.get(role), run);
          Parity.xor(List.of(part, SectorSets.slice(difference.get(role), run)), part);
        }
        unknown.put(role, SectorSets.without(stayingLost, carried));
        row.share(role, next);
      }
    }
    requireListed(unknown);
    return unknown;
  }

  private void requireListed(Map<Integer, BitSet> unknown) throws IOException {
    var toList = new MemberSectors();
    var givenUp = new BitSet();
    for (Member member : rows.writersOf(row)) {
      BitSet sectors = unknown.getOrDefault(member.role(), new BitSet());
      toList.add(RowIo.copyOn(member, row), sectors);
      givenUp.or(sectors);
    }
    if (toList.areListedIn(rows.roster)) {
      return;
    }
    for (CopyReading each : reading.readings()) {
      BitSet bad = SectorSets.both(each.unreadable(), givenUp);
      if (!bad.isEmpty() && !each.confirms(bad)) {
        throw new RowIo.UnreadableRow(row, new MemberSectors());
      }
      toList.add(each.copy(), bad);
    }
    throw new RowIo.UnreadableRow(row, toList);
  }
}
