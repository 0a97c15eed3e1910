package dev.craid.array;

import static dev.craid.sim.Striped.CHUNK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.sim.Trace;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.Exports;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Cuts the power at every write, takes away any one member, and reads what is left. */
@Timeout(1800)
@Slow
final class WriteHoleTest {
  private static final int SEEDS = Boolean.getBoolean("craid.long") ? 9 : 3;

  @AutoClose SimCluster rig;

  @ParameterizedTest
  @EnumSource(names = {"RAID5_JOURNAL", "RAID5_WRITE_BACK", "RAID6_WRITE_BACK"})
  void withAJournalNothingFlushedIsLostAndNoOtherBlockChanges(Striped kind) throws Exception {
    cutEverywhere(kind, false);
  }

  @Test
  void withAPartialParityLogNoBlockOutsideTheInterruptedWritesChanges() throws Exception {
    cutEverywhere(Striped.RAID5_PPL, true);
  }

  @Test
  void withNeitherTheSameTestFindsTheHole() {
    assertThatThrownBy(() -> cutEverywhere(Striped.RAID5_BARE, true))
        .isInstanceOf(AssertionError.class)
        .hasMessageContaining("lost write");
  }

  /** The recovery itself is cut too, since it writes the journal. */
  @Test
  void aReplayThatIsCutShortIsRunAgain() throws Exception {
    Striped kind = Striped.RAID5_WRITE_BACK;
    rig = kind.rig();
    SimNode node = kind.running(rig);
    node.write(512, 4096);
    node.write(kind.stripeBytes() + CHUNK, 4096);
    rig.kill(node);
    Trace trace = rig.rack.record(rig.ledger);
    SimNode next = rig.start("n2");
    rig.rack.stopRecording();
    byte[] expected = next.readAll();

    for (int index = 0; index < trace.cuts(); index++) {
      Trace.Cut cut = trace.cut(index, 1);
      for (String lost : kind.disks()) {
        assertThat(Arrays.mismatch(export(kind, cut, lost), expected))
            .as("%s, without %s", cut.when(), lost)
            .isEqualTo(-1);
      }
    }
  }

  /** The same cuts with a node to recover them, which then finds every parity right. */
  @ParameterizedTest
  @EnumSource(names = {"RAID4", "RAID5_PPL", "RAID5_WRITE_BACK"})
  void aNodeRecoversFromEveryCut(Striped kind) throws Exception {
    rig = kind.rig();
    SimNode node = kind.running(rig);
    Trace trace = rig.rack.record(rig.ledger);
    node.write(CHUNK - 512, 1024);
    node.writeFua(CHUNK, 4096);
    for (int index = 0; index < trace.cuts(); index += SEEDS > 3 ? 1 : 2) {
      try (var after = new SimCluster(trace.cut(index, 2))) {
        Striped.verify(after, after.start("n9"));
      }
    }
  }

  private void cutEverywhere(Striped kind, boolean sparingUnflushed) throws IOException {
    rig = kind.rig();
    SimNode node = kind.running(rig);
    Trace trace = rig.rack.record(rig.ledger);
    node.write(512, 1024);
    node.write(CHUNK, 4096); // The same stripe, before the first write is flushed.
    node.flush();
    node.writeFua(2 * CHUNK - 4096, 8192);
    node.write(kind.stripeBytes(), kind.stripeBytes());
    node.write(2 * CHUNK, 512);
    // The log has listed this stripe ahead. The one after it is written in part, and then whole.
    node.write(5L * kind.stripeBytes(), kind.stripeBytes());
    node.write(9L * kind.stripeBytes(), 512);
    node.write(9L * kind.stripeBytes(), kind.stripeBytes());
    node.flush();
    rig.rack.stopRecording();

    assertThat(trace.cuts()).isGreaterThan(20);
    for (int seed = 0; seed < SEEDS; seed++) {
      for (int index = 0; index < trace.cuts(); index++) {
        Trace.Cut cut = trace.cut(index, seed);
        for (String lost : membersOf(kind)) {
          try {
            cut.ledger().check(export(kind, cut, lost), sparingUnflushed);
          } catch (AssertionError e) {
            throw new AssertionError(
                "%s, without %s: %s".formatted(cut.when(), lost, e.getMessage()), e);
          }
        }
      }
    }
  }

  private byte[] export(Striped kind, Trace.Cut cut, String lost) throws IOException {
    var rack = new SimDisks();
    cut.disks().forEach(rack::put);
    boolean force = lost.equals(SimCluster.JOURNAL) || kind == Striped.RAID5_BARE;
    return Exports.read(
        rack,
        membersOf(kind).stream().filter(member -> !member.equals(lost)).toList(),
        force,
        kind.sizeBytes());
  }

  private static List<String> membersOf(Striped kind) {
    return Stream.concat(
            kind.disks().stream(), Stream.of(SimCluster.JOURNAL).filter(_ -> kind.hasJournal()))
        .toList();
  }
}
