package dev.craid.it;

import dev.craid.it.Fio.Target;
import dev.craid.it.Fio.Work;
import dev.craid.tools.scratch.ScratchNode;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Parity beside raid0, the cost of each log, and the cost of forwarding. Chunks are the default.
 */
@Timeout(3600)
class ParityBench {
  private static final long MEMBER_BYTES = 384 << 20;
  private static final Work WRITES = Work.of("randwrite", "4K", 32);

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void parity() throws Exception {
    create("raid0", 3, "--level=0");
    create("bitmap", 4, "--level=5", "--bitmap=internal");
    create("ppl", 4, "--level=5");
    Fio.fill(cluster, 256 << 20, "j.img");
    create("journal", 4, "--level=5", "--write-journal=j.img");
    create("raid6", 5, "--level=6");
    ScratchNode owner = cluster.startNodes(1).getFirst();
    ScratchNode door = cluster.startNodes(2).getFirst();
    var arrays = new LinkedHashMap<String, Target>();
    for (String name : List.of("raid0", "bitmap", "ppl", "journal", "raid6")) {
      cluster.awaitIdle(owner, name);
      arrays.put(name, Target.nbd(name, owner.process().pid(), owner.nbdUri(name)));
    }
    Target forwarded = Target.nbd("forwarded", door.process().pid(), door.nbdUri("bitmap"));
    for (Target target : List.of(arrays.get("ppl"), arrays.get("raid6"), forwarded)) {
      Fio.run(cluster, target, Work.of("write", "1M", 8), 3);
      Fio.run(cluster, target, Work.of("randwrite", "4K", 32, "--rw=randrw"), 6);
    }

    Fio.report(
        cluster,
        "each beside raid0 on three",
        Work.of("write", "1M", 8),
        arrays.values().toArray(Target[]::new));
    Fio.run(cluster, arrays.get("bitmap"), WRITES, 6);
    Fio.report(
        cluster, "raid5", WRITES, arrays.get("bitmap"), arrays.get("ppl"), arrays.get("journal"));
    for (Work work : List.of(Work.of("randread", "4K", 32), WRITES, Work.of("read", "1M", 8))) {
      Fio.report(cluster, "raid5 with a bitmap", work, forwarded, arrays.get("bitmap"));
    }
  }

  private void create(String name, int members, String... options) throws Exception {
    String[] files =
        IntStream.range(0, members)
            .mapToObj(number -> name + number + ".img")
            .toArray(String[]::new);
    Fio.fill(cluster, MEMBER_BYTES, files);
    cluster.create(
        Stream.of(List.of(name, "--force"), List.of(options), List.of(files))
            .flatMap(List::stream)
            .toArray(String[]::new));
  }
}
