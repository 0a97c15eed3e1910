package dev.craid.tools.drill.observe;

import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.layout.Stripe;
import dev.craid.raid.member.Assembly;
import dev.craid.tools.drill.cluster.DrillDisk;
import dev.craid.tools.drill.judge.Judge;
import dev.craid.tools.drill.judge.RangeHistory;
import dev.craid.tools.drill.judge.Sectors;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.TreeMap;

/** Reads every copy from the member files, behind the back of any node. */
public final class CopyCheck {
  private CopyCheck() {}

  /** The disks must be the whole array, in sync and at rest. */
  public static void check(List<DrillDisk> disks, Judge judge) throws IOException {
    var roles = new TreeMap<Integer, ByteBuffer>();
    Layout layout = null;
    for (DrillDisk disk : disks) {
      Superblock superblock =
          disk.superblock().orElseThrow(() -> new IOException(disk.name() + " has no superblock"));
      int role = superblock.role(superblock.devNumber());
      if (role >= disks.size() || roles.containsKey(role) || !Assembly.isComplete(superblock)) {
        throw new IOException("the superblock of " + disk.name() + " says that it is not in sync");
      }
      int dataOffsetBytes = Math.toIntExact(superblock.dataOffsetSectors() * Sectors.BYTES);
      roles.put(
          role, ByteBuffer.wrap(Files.readAllBytes(disk.file())).position(dataOffsetBytes).slice());
      layout = Layout.of(superblock);
    }
    List<ByteBuffer> byRole = List.copyOf(roles.values());
    for (RangeHistory range : judge.ranges) {
      judge.checkCopies(
          range, copiesAt(range.offsetBytes(), Objects.requireNonNull(layout), byRole));
    }
  }

  private static List<byte[]> copiesAt(long offsetBytes, Layout layout, List<ByteBuffer> byRole) {
    var copies = new ArrayList<byte[]>();
    for (int copy = 0; copy < layout.copies(); copy++) {
      var data = new byte[RangeHistory.BYTES];
      for (int at = 0; at < data.length; at += Sectors.BYTES) {
        int from = Math.toIntExact(layout.memberOffsetBytes(offsetBytes + at, copy));
        byRole.get(layout.role(offsetBytes + at, copy)).get(from, data, at, Sectors.BYTES);
      }
      copies.add(data);
    }
    if (layout instanceof ParityLayout parity) {
      copies.add(fromParity(offsetBytes, parity, byRole));
    }
    return copies;
  }

  /** The range as P and the other data would give it. */
  private static byte[] fromParity(long offsetBytes, ParityLayout layout, List<ByteBuffer> byRole) {
    var data = new byte[RangeHistory.BYTES];
    for (int at = 0; at < data.length; at += Sectors.BYTES) {
      int from = Math.toIntExact(layout.memberOffsetBytes(offsetBytes + at, 0));
      Stripe stripe = layout.stripeAt(from);
      for (int role = 0; role < layout.raidDisks(); role++) {
        if (role != stripe.q() && role != layout.role(offsetBytes + at, 0)) {
          for (int index = 0; index < Sectors.BYTES; index++) {
            data[at + index] ^= byRole.get(role).get(from + index);
          }
        }
      }
    }
    return data;
  }
}
