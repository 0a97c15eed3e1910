package dev.craid.array.sync;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.SyncAction;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** A walk that leaps over holes misses no data. */
final class SparseScrubTest {
  @AutoClose final SimCluster rig = new SimCluster();

  @ParameterizedTest
  @CsvSource({"10,n2,3", "10,n2,4", "10,f2,3", "10,o2,4", "5,ls,4"})
  void aCheckFindsEachLonePage(String level, String layout, int count) throws Exception {
    List<String> disks =
        List.of(SimCluster.A, SimCluster.B, SimCluster.C, SimCluster.D).subList(0, count);
    disks.forEach(disk -> rig.rack.put(disk, new byte[SimDisks.DATA_OFFSET + SimCluster.SIZE]));
    rig.rack.makeSparse();
    rig.create(
        SimCluster.spec(level, disks.toArray(String[]::new))
            .layout(layout)
            .chunkBytes(4096L)
            .assumeClean(true));
    SimNode node = rig.start("n1");
    // Far enough apart to be no copies of each other.
    List<Integer> pages = List.of(41, 100, 203, 254);
    for (int index = 0; index < pages.size(); index++) {
      rig.rack.damage(disks.get(index % count), SimDisks.DATA_OFFSET + pages.get(index) * 4096L);
    }

    assertThat(Striped.scrub(node, SyncAction.SYNC_ACTION_CHECK).getMismatchSectors())
        .isEqualTo(8L * pages.size());
  }
}
