package dev.craid.it;

import static dev.craid.it.TestArray.CRAWL_BYTES_PER_SECOND;
import static dev.craid.it.TestArray.MIB;
import static dev.craid.proto.SyncAction.SYNC_ACTION_RESYNC;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.Sync;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** fio writes through three nodes while new arrays of noise get their first resync. */
final class FirstResyncIT {
  private static final int ARRAY_BYTES = 32 * MIB;

  /** The last quarter is left to the resync alone. */
  private static final int RANGE_BYTES = ARRAY_BYTES / 4;

  @RegisterExtension static final SharedCluster shared = new SharedCluster("--sync-speed-max=16M");

  @Test
  void everyRangeReadsBackThroughEveryNodeAndTheCopiesEndEqual() throws Exception {
    Tools.require("fio");
    ScratchNode first = shared.node(1);
    ScratchNode joiner = shared.node(3);
    assertThat(joiner.stop()).isZero();
    var arrays = new ArrayList<TestArray>();
    for (Shape shape : List.of(Shape.RAID1, Shape.RAID10, Shape.RAID10_FAR)) {
      TestArray array = shared.array(shape, ARRAY_BYTES).create(0).assemble(List.of(first));
      array.limitSync(first, 2 * CRAWL_BYTES_PER_SECOND);
      arrays.add(array.assemble(List.of(shared.node(2))));
    }

    shared.start(List.of(joiner));
    var doneBytes = new HashMap<TestArray, Long>();
    for (TestArray array : arrays) {
      Sync seen = array.awaitSync(joiner, SYNC_ACTION_RESYNC, _ -> true);
      assertThat(seen.getNode()).isEqualTo(first.name());
      doneBytes.put(array, seen.getDoneBytes());
    }
    // The joiner gets the first range, where the window is.
    List<ScratchNode> writers = shared.nodes().reversed();
    fio(arrays, writers, "--rate=,4m");
    for (TestArray array : arrays) {
      assertThat(first.array(array.name).getSyncs(0).getDoneBytes())
          .as("the resync of %s, which ran from before fio until after it", array.name)
          .isStrictlyBetween(doneBytes.get(array), (long) ARRAY_BYTES);
      array.limitSync(first, 0);
    }

    for (TestArray array : arrays) {
      array.awaitIdle(joiner);
    }
    for (ScratchNode reader : shared.nodes()) {
      fio(arrays, Collections.nCopies(writers.size(), reader), "--verify_only");
    }
    shared.cluster.stopNodes();
    for (TestArray array : arrays) {
      shared.cluster.assertCopiesEqual(array.disks().toArray(String[]::new));
    }
  }

  /**
   * Runs one job for each array and range, all at once. Range N goes through node N of the list.
   */
  private static void fio(List<TestArray> arrays, List<ScratchNode> nodes, String mode)
      throws IOException, InterruptedException {
    var arguments =
        new ArrayList<>(
            List.of(
                "--thread",
                "--ioengine=nbd",
                "--rw=randwrite",
                "--bs=16k",
                "--iodepth=8",
                "--size=" + RANGE_BYTES,
                "--verify=crc32c",
                "--verify_fatal=1",
                "--verify_state_save=0",
                "--group_reporting",
                mode));
    for (TestArray array : arrays) {
      for (int range = 0; range < nodes.size(); range++) {
        arguments.add("--name=" + array.name + "-" + range);
        arguments.add("--uri=" + nodes.get(range).nbdUri(array.name));
        arguments.add("--offset=" + range * RANGE_BYTES);
      }
    }
    assertThat(shared.cluster.tool("fio", arguments.toArray(String[]::new)).ok().out())
        .containsPattern(
            "READ: .* io=%d\\.0MiB".formatted(arrays.size() * nodes.size() * RANGE_BYTES / MIB));
  }
}
