package dev.craid.raid.parity;

import static dev.craid.sim.SimCluster.JOURNAL;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cluster.metadata.LiveState;
import dev.craid.md.JournalBlock;
import dev.craid.proto.JournalMode;
import dev.craid.proto.TuneRequest;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimDisks;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** A write-back journal that has no room left. Each stripe is one row of pages. */
final class FullJournalTest {
  private static final Striped KIND = Striped.RAID5_WRITE_BACK;
  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;
  private static final int STRIPE_BYTES = 3 * PAGE_BYTES;
  private static final int STRIPES = 320;

  @AutoClose final SimCluster rig = KIND.rig();

  private SimNode run() throws IOException {
    rig.create(
        KIND.spec(KIND.disks())
            .chunkBytes((long) PAGE_BYTES)
            .sizeBytes((long) STRIPES * PAGE_BYTES));
    SimNode node = rig.start("n1");
    node.awaitIdle();
    Striped.setMode(node, JournalMode.JOURNAL_MODE_WRITE_BACK);
    return node;
  }

  private static List<CompletableFuture<?>> startWrites(SimNode node, int lengthBytes) {
    return IntStream.range(0, STRIPES)
        .<CompletableFuture<?>>mapToObj(
            stripe -> node.startWrite((long) stripe * STRIPE_BYTES, lengthBytes))
        .toList();
  }

  @Test
  void parityThatAPowerCutToreIsLoggedAgain() throws Exception {
    SimNode node = run();
    Fault members = rig.rack.hold(op -> op.isDataWrite() && !op.on(JOURNAL));
    List<CompletableFuture<?>> writes = startWrites(node, PAGE_BYTES);
    LiveState live = node.engine().metadata().live();
    SimCluster.until(
        "the journal has the parity of all that it had room for",
        () -> {
          var _ = SimCluster.inBackground(live::writeOut);
          long cached = writes.stream().filter(CompletableFuture::isDone).count();
          return cached >= 160 && members.hits() >= 2 * cached;
        });
    rig.kill(node);
    members.lift();

    // The last record stays whole, so that the torn ones cannot simply be written over.
    List<Integer> parities = parityPageOffsets();
    assertThat(parities).hasSizeGreaterThanOrEqualTo(160);
    parities.subList(0, parities.size() - 1).forEach(at -> rig.rack.damage(JOURNAL, at));
    Striped.verify(rig, rig.start("n2"));
  }

  @Test
  void aSmallerJournalIsAddedWhileTheCacheHoldsMoreThanFitsIt() throws Exception {
    String smaller = "/sim/k";
    rig.rack.put(smaller, new byte[5 << 20]);
    rig.rack.put(JOURNAL, new byte[20 << 20]);
    SimNode node = run();
    Fault members = rig.rack.hold(op -> op.isDataWrite() && KIND.disks().contains(op.disk()));
    startWrites(node, 2 * PAGE_BYTES).forEach(SimCluster::result);
    node.admin(
        array ->
            array.syncs().tune(TuneRequest.newBuilder().setStripeCacheBytes(128 << 10).build()));
    node.admin(array -> array.members().fail(JOURNAL));

    var add =
        SimCluster.inBackground(
            () -> node.admin(array -> array.members().addJournal(smaller, false)));
    // An add that does not wait for the cache gets its chance to come first.
    SimCluster.result(add.copy().completeOnTimeout(null, 500, TimeUnit.MILLISECONDS));
    members.lift();
    SimCluster.result(add);
    Striped.verify(rig, node);
  }

  private List<Integer> parityPageOffsets() throws IOException {
    UUID array = rig.superblock(JOURNAL).arrayUuid();
    byte[] disk = rig.rack.bytes(JOURNAL);
    var offsets = new ArrayList<Integer>();
    for (int at = SimDisks.DATA_OFFSET; at < disk.length; at += PAGE_BYTES) {
      if (JournalBlock.parse(Arrays.copyOfRange(disk, at, at + PAGE_BYTES), array).stream()
          .flatMap(block -> block.payloads().stream().limit(1))
          .anyMatch(payload -> payload.kind() == JournalBlock.Kind.PARITY)) {
        offsets.add(at + PAGE_BYTES);
      }
    }
    return offsets;
  }
}
