package dev.craid.raid.path;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.sim.DiskOp;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.support.volume.Request;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** A discard of a whole array, on members that are slow to zero. */
@Slow
class LongZeroingTest {
  private static final int MIB = 1 << 20;
  private static final int SIZE = 24 * MIB;
  private static final int CHUNK = 256 << 10;

  @AutoClose final SimCluster rig = new SimCluster();

  @ParameterizedTest
  @CsvSource({"1,false", "5,false", "5,true"})
  void littleOfItIsOutAtATimeAndItEndsWithItsClient(String level, boolean forwarded)
      throws Exception {
    SimNode owner = running(level).listen();
    SimNode node = forwarded ? rig.start("n2") : owner;
    Fault slow = rig.rack.hold(op -> op.isDataWrite() && op.length() >= CHUNK);
    var gone = new AtomicBoolean();
    var discard = node.startDiscard(0, SIZE, gone);
    slow.awaitHits(2);

    byte[] data = filled(4096);
    node.request(Request.Kind.WRITE, SIZE - data.length, data);
    gone.set(true);
    slow.lift();

    assertThatThrownBy(() -> SimCluster.result(discard)).hasMessage("SHUT_DOWN");
    assertThat(node.request(Request.Kind.READ, SIZE - data.length, new byte[data.length]))
        .isEqualTo(data);
    long zeroedBytes =
        rig.rack.takeLog().stream()
            .filter(op -> op.on(SimCluster.disk(0)) && op.isDataWrite() && op.length() >= CHUNK)
            .mapToLong(DiskOp::length)
            .sum();
    assertThat(zeroedBytes * dataDisks(level))
        .isPositive()
        .isLessThanOrEqualTo(ZeroingPacer.MAX_OUT_BYTES);
  }

  @ParameterizedTest
  @ValueSource(strings = {"1", "5"})
  void twoAtOnceZeroJustTheirRanges(String level) throws Exception {
    SimNode node = running(level);
    for (int at = 0; at < SIZE; at += 4 * MIB) {
      node.request(Request.Kind.WRITE, at, filled(4 * MIB));
    }
    Fault slow = rig.rack.hold(DiskOp::isDataWrite);
    var first = node.startDiscard(4096, SIZE - MIB - 4096, new AtomicBoolean());
    var second = node.startDiscard(SIZE - MIB, MIB - 4096, new AtomicBoolean());

    slow.lift();

    SimCluster.result(first);
    SimCluster.result(second);

    byte[] expected = filled(SIZE);
    Arrays.fill(expected, 4096, SIZE - 4096, (byte) 0);
    assertThat(Arrays.mismatch(node.request(Request.Kind.READ, 0, new byte[SIZE]), expected))
        .isEqualTo(-1);
  }

  private SimNode running(String level) throws IOException {
    List<String> disks =
        IntStream.rangeClosed(0, dataDisks(level)).mapToObj(SimCluster::disk).toList();
    disks.forEach(disk -> rig.rack.put(disk, new byte[SIZE / dataDisks(level) + 2 * MIB]));
    var spec =
        new ArraySpec(SimCluster.ARRAY, level, disks)
            .sizeBytes((long) SIZE / dataDisks(level))
            .assumeClean(true);
    // A partial parity log would keep a write waiting for those of its last header.
    rig.create(
        level.equals("1") ? spec : spec.chunkBytes((long) CHUNK).bitmap(ArraySpec.Bitmap.NONE));
    SimNode node = rig.start("n1");
    node.awaitIdle();
    rig.rack.takeLog();
    return node;
  }

  private static int dataDisks(String level) {
    return level.equals("1") ? 1 : 3;
  }

  private static byte[] filled(int length) {
    var data = new byte[length];
    Arrays.fill(data, (byte) 7);
    return data;
  }
}
