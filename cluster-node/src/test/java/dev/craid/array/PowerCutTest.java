package dev.craid.array;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static dev.craid.sim.SimCluster.C;
import static dev.craid.sim.SimCluster.CHUNK;
import static dev.craid.sim.SimCluster.D;
import static dev.craid.sim.SimCluster.SIZE;

import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.proto.TuneRequest;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.testing.LongRun;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.OfflineGrow;
import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** No flushed write is lost, and the copies end up equal, wherever the power fails. */
@Timeout(1800)
@Slow
public class PowerCutTest {
  @AutoClose final SimCluster rig = new SimCluster();

  @Test
  public void dataWritesAndAFlushFromAnotherLoop() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    PowerCuts.during(
        rig,
        () -> {
          nodes.get(0).write(CHUNK - 4096, 8192);
          nodes.get(0).flush();
          nodes.get(1).writeFua(5 * CHUNK, 8192);
          nodes.get(0).write(CHUNK, 4096);
        });
  }

  @Test
  void dataWritesOnRaid10() throws Exception {
    SimNode node =
        rig.running(1, SimCluster.spec("10", A, B, C).chunkBytes((long) CHUNK)).getFirst();
    PowerCuts.during(rig, () -> node.writeFua(CHUNK - 4096, 8192));
  }

  @Test
  void bitClearing() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B)).getFirst();
    PowerCuts.during(
        rig,
        () -> {
          node.write(0, 8192);
          node.admin(
              array ->
                  array.syncs().tune(TuneRequest.newBuilder().setBitmapDelaySeconds(1).build()));
          SimCluster.until(
              "the bit is cleared", () -> node.status().getNodes(0).getDirtyChunks() == 0);
          node.write(0, 8192);
        });
  }

  @Test
  public void takeover() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B));
    nodes.get(0).write(2 * CHUNK, 8192);
    rig.rack.damage(B, SimDisks.DATA_OFFSET + 2 * CHUNK + 9000);
    PowerCuts.during(
        rig,
        () -> {
          rig.kill(nodes.get(0));
          nodes.get(1).awaitIdle();
          rig.stop(nodes.get(1));
        });
  }

  @Test
  void memberFailure() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B, C));
    rig.rack.fail(op -> op.on(A) && op.isDataWrite());
    PowerCuts.during(
        rig,
        () -> {
          nodes.get(0).writeFua(0, 8192);
          nodes.get(1).writeFua(CHUNK, 8192);
        });
  }

  @Test
  void addAndRebuild() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B).nodes(2)).getFirst();
    node.admin(array -> array.members().fail(A));
    PowerCuts.during(rig, () -> changeThenWrite(node, array -> array.members().add(C, false)));
  }

  @Test
  void reAdd() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B).nodes(2));
    nodes.get(0).admin(array -> array.members().fail(A));
    nodes.get(1).writeFua(7 * CHUNK, 8192);
    PowerCuts.during(
        rig,
        () -> {
          changeThenWrite(nodes.get(0), array -> array.members().reAdd(A));
          rig.stop(nodes.get(1));
        });
  }

  @Test
  @LongRun
  void replace() throws Exception {
    SimNode node =
        rig.running(1, SimCluster.spec("1", A, B, D).nodes(2).spareDevices(1)).getFirst();
    PowerCuts.during(
        rig, () -> changeThenWrite(node, array -> array.members().replace(A, "", false)));
  }

  @Test
  void growSize() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B).nodes(2)).getFirst();
    List.of(A, B).forEach(disk -> rig.rack.resize(disk, SIZE + CHUNK));
    PowerCuts.during(
        rig,
        () -> {
          changeThenWrite(
              node,
              array -> array.grow().apply(GrowRequest.newBuilder().setMemberSizeBytes(0).build()));
          node.writeFua(SIZE, 8192);
        });
  }

  @Test
  @LongRun
  void growRaidDevices() throws Exception {
    SimNode node =
        rig.running(1, SimCluster.spec("1", A, B, C).nodes(2).spareDevices(1)).getFirst();
    PowerCuts.during(
        rig,
        () ->
            changeThenWrite(
                node,
                array -> array.grow().apply(GrowRequest.newBuilder().setRaidDevices(3).build())));
  }

  @Test
  @LongRun
  void switchBitmap() throws Exception {
    SimNode node = rig.running(1, SimCluster.spec("1", A, B).nodes(2)).getFirst();
    PowerCuts.during(
        rig,
        () -> {
          for (BitmapKind kind :
              List.of(
                  BitmapKind.BITMAP_KIND_NONE,
                  BitmapKind.BITMAP_KIND_INTERNAL,
                  BitmapKind.BITMAP_KIND_CLUSTERED)) {
            var request =
                GrowRequest.newBuilder()
                    .setBitmap(Bitmap.newBuilder().setKind(kind).setSlots(2).setChunkBytes(CHUNK));
            changeThenWrite(node, array -> array.grow().apply(request.build()));
          }
        });
  }

  @Test
  @LongRun
  void offlineChangeOfSlots() throws Exception {
    List<SimNode> nodes = rig.running(2, SimCluster.spec("1", A, B).nodes(2));
    nodes.get(1).writeFua(0, 4096);
    rig.kill(nodes.toArray(SimNode[]::new));
    rig.rack.damage(B, SimDisks.DATA_OFFSET);
    PowerCuts.during(
        rig,
        () ->
            OfflineGrow.setSlots(
                rig.rack.opener("grow"), rig.io(), SimCluster.ARRAY, List.of(A, B), 3));
  }

  private static void changeThenWrite(SimNode node, SimNode.AdminRequest change)
      throws IOException {
    node.admin(change);
    node.awaitIdle();
    node.writeFua(3 * CHUNK, 8192);
  }
}
