package dev.craid.simulator.judge;

import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.simulator.disks.Medium;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;

/** A whole array, as the superblocks of its members describe it. */
public record Shape(Layout layout, Map<Medium, Superblock> superblocks, List<Medium> byRole) {
  public static Shape of(List<Medium> members) throws IOException {
    var superblocks = new LinkedHashMap<Medium, Superblock>();
    var byRole = new TreeMap<Integer, Medium>();
    for (Medium member : members) {
      Superblock own =
          member.superblock().orElseThrow(() -> new IOException(member + " has no superblock"));
      superblocks.put(member, own);
      if (own.role(own.devNumber()) < own.raidDisks()) {
        byRole.put(own.role(own.devNumber()), member);
      }
    }
    Layout layout = Layout.of(superblocks.get(byRole.firstEntry().getValue()));
    if (byRole.size() != layout.raidDisks()) {
      throw new IOException("the superblocks give roles only to " + byRole);
    }
    return new Shape(layout, superblocks, List.copyOf(byRole.values()));
  }

  public Set<Medium> members() {
    return superblocks.keySet();
  }

  public Optional<Medium> journal() {
    return members().stream().filter(member -> superblocks.get(member).isJournal()).findFirst();
  }

  public long dataOffsetBytes(Medium member) {
    return superblocks.get(member).dataOffsetSectors() * Medium.SECTOR;
  }
}
