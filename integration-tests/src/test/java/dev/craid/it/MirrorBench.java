package dev.craid.it;

import static org.awaitility.Awaitility.await;

import dev.craid.it.Fio.Target;
import dev.craid.it.Fio.Work;
import dev.craid.testing.Tgt;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.ScratchNode;
import java.net.ConnectException;
import java.net.InetAddress;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** craid as shipped, with three nodes joined, beside its peers on the same disk. */
@Timeout(3600)
class MirrorBench {
  private static final long BYTES = 1L << 30;
  private static final List<Work> DEEP =
      List.of(Work.of("randread", "4K", 32), Work.of("randwrite", "4K", 32));

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void direct() throws Exception {
    Target craid = mirror();
    Target quorum = quorumOfFiles("io_uring");
    Target bare = Target.files("x.raw", "y.raw");
    for (Work work : DEEP) {
      Fio.report(cluster, "direct", work, craid, quorum, bare);
    }
    for (Work work :
        List.of(
            Work.of("randread", "4K", 1),
            Work.of("randwrite", "4K", 1),
            Work.of("read", "1M", 8),
            Work.of("write", "1M", 8))) {
      Fio.report(cluster, "direct", work, craid, quorum, bare);
    }
    Fio.report(
        cluster,
        "direct",
        Work.of("randwrite", "4K", 1, "--fsync=1").named("4K write and flush"),
        craid,
        quorum);
  }

  @Test
  void pageCache() throws Exception {
    Target craid = mirror("--cache=host");
    Fio.fill(cluster, BYTES, "x.raw");
    int port = Tgt.freePort();
    Running server =
        cluster.startTool("nbdkit", "-f", "-i", "127.0.0.1", "-p", "" + port, "file", "x.raw");
    Target nbdkit = listening("nbdkit", server, port);
    for (Target target : List.of(craid, nbdkit)) {
      Fio.run(cluster, target, Work.of("read", "1M", 8), 3);
    }
    // Reads alternate between the copies, so both must be in the cache.
    cluster.tool("cksum", "a.img", "b.img", "x.raw").ok();
    for (Work work : DEEP) {
      Fio.report(cluster, "--cache=host", work, craid, nbdkit);
    }
  }

  @Test
  void withoutIoUring() throws Exception {
    Target craid = mirror("--io=epoll");
    Target quorum = quorumOfFiles("threads");
    for (Work work : DEEP) {
      Fio.report(cluster, "without io_uring", work, craid, quorum);
    }
  }

  /** qemu-nbd leaves writes in the target's cache, which craid does only when told to. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void iscsi(boolean writeBack) throws Exception {
    Fio.fill(cluster, BYTES, "a.lun", "b.lun", "x.lun", "y.lun");
    try (Tgt first =
            new Tgt(cluster.path(""))
                .lun(cluster.path("a.lun"))
                .lun(cluster.path("x.lun"))
                .start();
        Tgt second =
            new Tgt(cluster.path(""))
                .lun(cluster.path("b.lun"))
                .lun(cluster.path("y.lun"))
                .start()) {
      cluster.create("vm", "--level=1", "--assume-clean", "--force", first.url(1), second.url(1));
      Target craid =
          Target.of(
              cluster
                  .startNodes(3, "--iscsi-write-back=" + writeBack, first.url(1), second.url(1))
                  .getFirst(),
              "vm");
      warmUp(craid);
      // The nodes' reservations keep qemu off their LUNs, so it gets twins on the same targets.
      Target quorum =
          quorum(
              Stream.of(first, second)
                  .map(
                      tgt ->
                          List.of(
                              "driver=iscsi",
                              "transport=tcp",
                              "portal=127.0.0.1:" + tgt.port(),
                              "target=" + tgt.url(2).split("/", -1)[3],
                              "lun=2"))
                  .toList());
      for (Work work : writeBack ? DEEP.subList(1, 2) : DEEP) {
        Fio.report(cluster, writeBack ? "iSCSI, write-back" : "iSCSI", work, craid, quorum);
      }
      cluster.stopNodes();
    }
  }

  @Test
  void clusteringAndRaid10() throws Exception {
    Fio.fill(cluster, BYTES, "a.img", "b.img", "x.raw", "y.raw");
    cluster.create("vm", "--level=1", "--assume-clean", "--force", "a.img", "b.img");
    cluster.create("solo", "--level=1", "--assume-clean", "--force", "x.raw", "y.raw");
    Fio.fill(cluster, BYTES / 2, "c.img", "d.img", "e.img", "f.img");
    cluster.create(
        "ten", "--level=10", "--assume-clean", "--force", "c.img", "d.img", "e.img", "f.img");
    ScratchNode joined = cluster.startNodes(3).getFirst();
    ScratchNode alone = cluster.addNode("alone", "*.raw");
    alone.start();
    alone.awaitReady();
    Target solo = Target.of(alone, "solo");
    for (Target target : List.of(Target.of(joined, "vm"), solo)) {
      warmUp(target);
    }
    Fio.report(
        cluster, "three nodes, then one alone", DEEP.getLast(), Target.of(joined, "vm"), solo);
    for (Work work : DEEP) {
      Fio.report(cluster, "raid10 n2 on four files", work, Target.of(joined, "ten"));
    }
  }

  @Test
  void newChunks() throws Exception {
    Fio.fill(cluster, BYTES, "a.img", "b.img");
    cluster.create(
        "vm",
        "--level=1",
        "--assume-clean",
        "--force",
        "--bitmap-chunk=4K",
        "--delay=3600",
        "a.img",
        "b.img");
    Target craid = Target.of(cluster.startNodes(3).getFirst(), "vm");
    int firstMebibyte = 0;
    for (int depth : List.of(1, 32)) {
      var runs = new ArrayList<Fio.Run>();
      for (int round = 0; round <= Fio.ROUNDS; round++) {
        // Each run goes once through a part of its own, so every write is the first in its chunk.
        Work work =
            Work.of(
                "write",
                "4K",
                depth,
                "--offset=" + firstMebibyte + "M",
                "--size=100M",
                "--time_based=0");
        firstMebibyte += 100;
        runs.add(Fio.run(cluster, craid, work, Fio.SECONDS));
      }
      Figures.print(
          "direct | 4K write that dirties a new chunk, depth %d | %s",
          depth, Fio.describe(craid, Fio.medians(runs.subList(1, runs.size()))));
    }
  }

  private Target mirror(String... options) throws Exception {
    Fio.fill(cluster, BYTES, "a.img", "b.img");
    cluster.create("vm", "--level=1", "--assume-clean", "--force", "a.img", "b.img");
    Target craid = Target.of(cluster.startNodes(3, options).getFirst(), "vm");
    warmUp(craid);
    return craid;
  }

  private void warmUp(Target target) throws Exception {
    Fio.run(cluster, target, Work.of("randread", "4K", 32, "--rw=randrw"), 6);
  }

  private Target quorumOfFiles(String aio) throws Exception {
    Fio.fill(cluster, BYTES, "x.raw", "y.raw");
    return quorum(
        Stream.of("x.raw", "y.raw")
            .map(
                file ->
                    List.of(
                        "driver=file",
                        "filename=" + file,
                        "aio=" + aio,
                        "cache.direct=on",
                        "locking=off"))
            .toList());
  }

  private Target quorum(List<List<String>> children) throws Exception {
    var options = new StringBuilder("driver=quorum,vote-threshold=1,read-pattern=fifo");
    for (int child = 0; child < children.size(); child++) {
      for (String option : children.get(child)) {
        options.append(",children.").append(child).append('.').append(option);
      }
    }
    int port = Tgt.freePort();
    var builder =
        new ProcessBuilder(
            Tools.require("qemu-nbd"),
            "-t",
            "-b",
            "127.0.0.1",
            "-p",
            "" + port,
            "--cache=none",
            "--image-opts",
            options.toString());
    // Without these, qemu's allocator makes it three times slower on 1M requests.
    builder
        .environment()
        .putAll(
            Map.of("MALLOC_MMAP_THRESHOLD_", "33554432", "MALLOC_TRIM_THRESHOLD_", "1073741824"));
    return listening("qemu-nbd", cluster.start(builder), port);
  }

  private static Target listening(String name, Running server, int port) {
    await()
        .atMost(Cluster.PATIENCE)
        .ignoreException(ConnectException.class)
        .untilAsserted(() -> new Socket(InetAddress.getLoopbackAddress(), port).close());
    return Target.nbd(name, server.process().pid(), "nbd://127.0.0.1:" + port);
  }
}
