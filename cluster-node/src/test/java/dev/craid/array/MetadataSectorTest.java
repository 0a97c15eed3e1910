package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.SIZE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.sim.BadSector;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import dev.craid.tools.offline.Exports;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Bad sectors in superblocks and bitmaps. */
@Slow
final class MetadataSectorTest {
  private static final int SUPERBLOCK = Superblock.OFFSET_BYTES;
  private static final int BITMAP = 8192;
  private static final int SLOT_BYTES = 4096;

  @AutoClose final SimCluster rig = new SimCluster();

  private List<SimNode> mirror(int nodes) throws IOException {
    return rig.running(nodes, SimCluster.spec("1", A, B));
  }

  private BadSector spoil(String disk, long offsetBytes) {
    return new BadSector(rig.rack, disk, offsetBytes);
  }

  @Test
  void anotherCopyStandsInForEachSlotAndBothAreRewritten() throws Exception {
    mirror(0);
    var sectors =
        List.of(spoil(A, BITMAP), spoil(B, BITMAP + 2560), spoil(B, BITMAP + 3 * SLOT_BYTES));
    SimNode node = rig.start("n1");
    rig.verify();
    assertThat(node.members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
    assertThat(node.events()).doesNotContain("RebuildStarted");
    assertThat(sectors).allMatch(BadSector::isMended);
  }

  @ParameterizedTest
  @CsvSource({"CLUSTERED, 0", "CLUSTERED, 14848", "INTERNAL, 0"})
  void theLastCopyStartsAndForgetsNoChunkThatAReAddNeeds(ArraySpec.Bitmap kind, int at)
      throws Exception {
    SimNode first = rig.running(1, SimCluster.spec("1", A, B).bitmap(kind)).getFirst();
    first.admin(array -> array.members().fail(A));
    first.write(CHUNK, CHUNK);
    rig.stop(first);
    BadSector sector = spoil(B, BITMAP + at);
    SimNode node = rig.start("n1");
    assertThat(sector.isMended()).isTrue();
    node.admin(array -> array.members().reAdd(A));
    rig.verify();
    assertThat(node.members()).containsEntry(A, "IN_SYNC");
  }

  @Test
  void aSlotThatNoMemberCanReadAtATakeoverIsAllDirty() throws Exception {
    List<SimNode> nodes = mirror(2);
    nodes.get(1).write(SIZE - CHUNK, CHUNK);
    long slot = BITMAP + SLOT_BYTES;
    var sectors = List.of(spoil(A, slot), spoil(B, slot));
    rig.rack.damage(B, SimDisks.DATA_OFFSET + SIZE - 1);
    rig.kill(nodes.get(1));
    nodes.get(0).awaitEvent("Takeover");
    rig.verify();
    assertThat(nodes.get(0).members()).doesNotContainValue("FAULTY");
    assertThat(sectors).allMatch(BadSector::isMended);
  }

  @Test
  void aReAddAndAJoinerGoPastBadSectorsInARunningNodesSlot() throws Exception {
    SimNode node = mirror(1).getFirst();
    node.admin(array -> array.members().fail(A));
    node.write(0, CHUNK);
    spoil(A, BITMAP + SLOT_BYTES);
    spoil(B, BITMAP);
    rig.start("n2");
    spoil(B, BITMAP);
    node.admin(array -> array.members().reAdd(A));
    rig.verify();
    assertThat(node.members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
  }

  @Test
  void anUpdateAndAJoinerHaveAnUnreadableSuperblockRewritten() throws Exception {
    SimNode node = mirror(1).getFirst();
    BadSector beforeJoin = spoil(A, SUPERBLOCK);
    assertThat(rig.start("n2").members()).isEqualTo(Map.of(A, "IN_SYNC", B, "IN_SYNC"));
    BadSector onLastCopy = spoil(B, SUPERBLOCK);
    node.admin(array -> array.members().fail(A));
    assertThat(List.of(beforeJoin, onLastCopy)).allMatch(BadSector::isMended);
    assertThat(node.members()).isEqualTo(Map.of(A, "FAULTY", B, "IN_SYNC"));
    rig.verify();
  }

  @Test
  void aBadSectorInTheUnusedPartOfASuperblocksPageCostsNothing() throws Exception {
    mirror(0);
    BadSector sector = spoil(A, SUPERBLOCK + 3072);
    assertThat(rig.start("n1").members()).containsEntry(A, "IN_SYNC");
    assertThat(sector.isMended()).isTrue();
  }

  @Test
  void aDiskThatCannotSayWhatItIsIsLeftOutAndAddedByForce(@TempDir Path folder) throws Exception {
    mirror(0);
    spoil(A, SUPERBLOCK);
    spoil(B, BITMAP);
    Path copy = folder.resolve("copy");
    assertThat(Exports.toFile(rig.rack, List.of(A, B), copy))
        .anyMatch(line -> line.contains("leaving out " + A));
    rig.ledger.check(Files.readAllBytes(copy), false);

    SimNode node = rig.start("n1");
    assertThatThrownBy(() -> node.admin(array -> array.members().add(A, false)))
        .hasMessageContaining("--force");
    node.admin(array -> array.members().add(A, true));
    rig.verify();
    assertThat(node.members()).containsEntry(A, "IN_SYNC");
  }

  @Test
  void aFormerMemberWithAFeatureThatCraidLacksBlocksNothing() throws Exception {
    SimNode node = mirror(1).getFirst();
    node.admin(array -> array.members().fail(A));
    rig.stop(node);
    rig.changeSuperblock(A, own -> own.feature(Feature.RESHAPE_ACTIVE, true));
    rig.start("n1").readAll();
  }
}
