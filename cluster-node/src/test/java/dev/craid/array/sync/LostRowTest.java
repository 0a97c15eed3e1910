package dev.craid.array.sync;

import static dev.craid.sim.SimCluster.disk;
import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.proto.SyncAction;
import dev.craid.sim.BadSector;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.sim.Trace;
import dev.craid.testing.Slow;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** The first row of a parity array has too few blocks. Member n holds its data chunk n. */
@Slow
class LostRowTest {
  private static final int PAGE = 4096;

  private SimCluster rig;

  @AfterEach
  void stop() {
    rig.close();
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_PPL", "RAID5_WRITE_BACK"})
  void withAMemberMissingNoWriteTurnsALostBlockIntoWrongData(Striped kind) throws Exception {
    SimNode node = run(kind);
    node.admin(array -> array.members().fail(disk(1)));
    spoil(0, PAGE);

    node.write(2 * CHUNK, PAGE);
    assertLost(node, 0, CHUNK);
    assertThatThrownBy(() -> node.write(CHUNK, PAGE)).hasMessage("IO_ERROR");
    node.write(0, PAGE);
    node.write(2 * CHUNK, PAGE);
    assertLost(node, CHUNK);
    assertThat(node.status().getLostBytes()).isEqualTo(PAGE);
    node.write(CHUNK, PAGE);

    node.readAll();
    node.admin(array -> array.members().add(disk(kind.members), true));
    Striped.verify(rig, node);
  }

  @Test
  void aResyncNeverComputesABadBlockFromParityThatMayNotFit() throws Exception {
    SimNode node = run(Striped.RAID4);
    node.write(CHUNK, PAGE);
    rig.kill(node);
    rig.rack.damage(disk(3), rig.superblock(disk(3)).dataOffsetSectors() * 512);
    spoil(0, PAGE);

    SimNode next = rig.start("n2");
    next.awaitIdle();
    Striped.scrub(next, SyncAction.SYNC_ACTION_REPAIR);

    assertLost(next, 0);
    next.write(0, PAGE);
    Striped.verify(rig, next);
  }

  @Test
  void aJournalTakesAWriteOfJustTheLostSector() throws Exception {
    SimNode node = run(Striped.RAID5_JOURNAL);
    spoil(0, 512);
    spoil(1, 512);
    Striped.scrub(node, SyncAction.SYNC_ACTION_CHECK);

    node.write(CHUNK, 512);
    assertLost(node, 0);
    node.write(0, 512);

    Striped.verify(rig, node);
  }

  @ParameterizedTest
  @EnumSource(names = {"RAID5_PPL", "RAID5_JOURNAL"})
  void aPowerCutWhileBlocksAreListedAndMendedLeavesNoWrongData(Striped kind) throws Exception {
    SimNode node = run(kind);
    spoil(0, PAGE);
    spoil(1, PAGE);
    var spoiled = List.of(firstPage(rig, 0), firstPage(rig, 1));
    Trace trace = rig.rack.record(rig.ledger);
    node.writeFua(0, PAGE);
    node.writeFua(2 * CHUNK, PAGE);
    node.writeFua(CHUNK, PAGE);
    rig.rack.stopRecording();

    // Every cut takes a start of the array, so the default run takes a few.
    int step = Boolean.getBoolean("craid.long") ? 1 : 6;
    for (int index = (trace.cuts() - 1) % step; index < trace.cuts(); index += step) {
      Trace.Cut cut = trace.cut(index, 1);
      try (var after = new SimCluster(cut)) {
        for (int member = 0; member < 2; member++) {
          byte[] page = firstPage(after, member);
          for (int at = 0; at < PAGE; at += 512) {
            if (Arrays.equals(page, at, at + 512, spoiled.get(member), at, at + 512)) {
              new BadSector(after.rack, disk(member), dataOffset(after, member) + at);
            }
          }
        }
        SimNode next = after.start("n9");
        next.awaitIdle();
        for (int at = 0; at < 3 * CHUNK; at += at % CHUNK == PAGE ? CHUNK - PAGE : 512) {
          try {
            next.read(at, 512);
          } catch (SimNode.Failed e) {
            assertThat(at).isLessThan(index == trace.cuts() - 1 ? 0 : 2 * CHUNK);
          }
        }
        next.write(0, PAGE);
        next.write(CHUNK, PAGE);
        Striped.verify(after, next);
      } catch (AssertionError | IOException | SimNode.Failed e) {
        throw new AssertionError(cut.when() + ": " + e.getMessage(), e);
      }
    }
  }

  private SimNode run(Striped kind) throws IOException {
    rig = kind.rig();
    return kind.running(rig);
  }

  /** What the sectors held is gone too. */
  private void spoil(int member, int lengthBytes) throws IOException {
    for (int at = 0; at < lengthBytes; at += 512) {
      rig.rack.damage(disk(member), dataOffset(rig, member) + at);
      new BadSector(rig.rack, disk(member), dataOffset(rig, member) + at);
    }
  }

  private static int dataOffset(SimCluster in, int member) throws IOException {
    return (int) in.superblock(disk(member)).dataOffsetSectors() * 512;
  }

  private static byte[] firstPage(SimCluster in, int member) throws IOException {
    int start = dataOffset(in, member);
    return Arrays.copyOfRange(in.rack.bytes(disk(member)), start, start + PAGE);
  }

  private static void assertLost(SimNode node, int... offsets) {
    for (int chunk = 0; chunk < 3 * CHUNK; chunk += CHUNK) {
      int at = chunk;
      if (IntStream.of(offsets).anyMatch(offset -> offset == at)) {
        assertThatThrownBy(() -> node.read(at, PAGE)).hasMessage("IO_ERROR");
        node.read(at + PAGE, CHUNK - PAGE);
      } else {
        node.read(at, CHUNK);
      }
    }
  }
}
