package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.it.Fio.Target;
import dev.craid.it.Fio.Work;
import dev.craid.proto.MemberRequest;
import java.io.IOException;
import java.util.ArrayList;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** How fast a rebuild is, and what it costs a peer's clients. */
@Timeout(3600)
class SyncBench {
  private static final long MEBIBYTES = 4096;
  private static final Work WRITES = Work.of("randwrite", "4K", 32);

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void rebuild() throws Exception {
    Fio.fill(cluster, (MEBIBYTES + 2) << 20, "a.img", "b.img");
    cluster.create("vm", "--level=1", "--assume-clean", "--force", "a.img", "b.img");
    cluster.startNodes(3);
    long skipMebibytes = cluster.node(1).array("vm").getMembers(0).getDataOffsetBytes() >> 20;
    var rebuilds = new ArrayList<Double>();
    var copies = new ArrayList<Double>();
    for (int round = 0; round <= Fio.ROUNDS; round++) {
      long startNanos = System.nanoTime();
      startRebuild();
      cluster.awaitIdle(cluster.node(1), "vm");
      rebuilds.add(Figures.secondsSince(startNanos));
      startNanos = System.nanoTime();
      cluster
          .tool(
              "dd",
              "if=a.img",
              "of=b.img",
              "bs=1M",
              "skip=" + skipMebibytes,
              "seek=" + skipMebibytes,
              "iflag=direct",
              "oflag=direct",
              "conv=notrunc,fdatasync")
          .ok();
      copies.add(Figures.secondsSince(startNanos));
    }
    double rebuild = Figures.median(rebuilds.subList(1, rebuilds.size()));
    double copy = Figures.median(copies.subList(1, copies.size()));
    Figures.print(
        "rebuild of an idle 4 GiB mirror | craid %.2f s | dd %.2f s => %.2fx",
        rebuild, copy, copy / rebuild);
    writesDuringRebuild();
  }

  private void writesDuringRebuild() throws Exception {
    Target peer = Target.of(cluster.node(2), "vm");
    Fio.run(cluster, peer, WRITES, 8);
    var calm = new ArrayList<Fio.Run>();
    var during = new ArrayList<Fio.Run>();
    int overlapped = 0;
    for (int round = 0; round < Fio.ROUNDS; round++) {
      calm.add(Fio.run(cluster, peer, WRITES, 4));
      startRebuild();
      during.add(Fio.run(cluster, peer, WRITES, 4));
      overlapped += cluster.node(1).array("vm").getSyncsCount();
      cluster.awaitIdle(cluster.node(1), "vm");
    }
    assertThat(overlapped).as("runs that the rebuild outlasted").isEqualTo(Fio.ROUNDS);
    double rate = Fio.medians(during).perSecond();
    double calmRate = Fio.medians(calm).perSecond();
    double longest = during.stream().mapToDouble(Fio.Run::maxMillis).max().orElseThrow();
    Figures.print(
        "%s on a peer | during a rebuild %.0f/s, longest %.0f ms | without %.0f/s => %.2fx",
        WRITES.name(), rate, longest, calmRate, rate / calmRate);
  }

  private void startRebuild() throws IOException {
    var _ =
        cluster
            .node(1)
            .admin()
            .rebuildMember(
                MemberRequest.newBuilder()
                    .setArray("vm")
                    .setMember(cluster.path("b.img").toString())
                    .build());
  }
}
