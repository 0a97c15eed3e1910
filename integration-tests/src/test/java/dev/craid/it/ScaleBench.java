package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cli.Craid;
import dev.craid.it.Fio.Target;
import dev.craid.it.Fio.Work;
import dev.craid.proto.TuneRequest;
import dev.craid.tools.scratch.ScratchNode;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Time and memory as arrays, connections and sizes grow. */
@Timeout(3600)
class ScaleBench {
  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void startAndStatus() throws Exception {
    cluster
        .sparse(1L << 30, "a.img", "b.img")
        .create("vm", "--level=1", "--assume-clean", "a.img", "b.img");
    ScratchNode node = cluster.startNodes(3).getLast();
    var starts = new ArrayList<Double>();
    var statuses = new ArrayList<Double>();
    for (int round = 0; round < 5; round++) {
      assertThat(node.stop()).isZero();
      starts.add(secondsToStart(node));
      long startNanos = System.nanoTime();
      cluster.craid(node, "status").ok();
      statuses.add(Figures.secondsSince(startNanos));
    }
    Figures.print(
        "a node serves %.2f s after its start | craid status takes %.2f s",
        Figures.median(starts), Figures.median(statuses));
  }

  @ParameterizedTest
  @ValueSource(ints = {6, 64, 640})
  void connections(int count) throws Exception {
    Fio.fill(cluster, 1L << 30, "a.img", "b.img");
    cluster.create("vm", "--level=1", "--assume-clean", "--force", "a.img", "b.img");
    ScratchNode node = cluster.startNodes(3).getFirst();
    for (Work work :
        List.of(
            Work.of("randwrite", "4K", 32),
            Work.of("randread", "1M", 8),
            Work.of("randwrite", "1M", 8))) {
      var options =
          Stream.concat(
                  work.options().stream(), Stream.of("--numjobs=" + count, "--group_reporting"))
              .toList();
      Fio.Run run = Fio.run(cluster, Target.of(node, "vm"), new Work(work.name(), options), 4);
      Figures.print(
          "%d connections | %s | %.0f/s | peak so far %d MB",
          count, work.name(), run.perSecond(), Figures.peakMegabytes(node));
    }
  }

  @Test
  void allocation() throws Exception {
    Fio.fill(cluster, 1L << 30, "a.img", "b.img");
    cluster.create("vm", "--level=1", "--assume-clean", "--force", "a.img", "b.img");
    ScratchNode node = cluster.startNodes(3).getFirst();
    String series = "jvm_gc_memory_allocated_bytes_total";
    int seconds = 5;
    for (Work work : List.of(Work.of("randwrite", "4K", 32), Work.of("randread", "4K", 32))) {
      Fio.run(cluster, Target.of(node, "vm"), work, seconds);
      long before = Metrics.value(node, series);
      assertThat(before).isPositive();
      Fio.Run run = Fio.run(cluster, Target.of(node, "vm"), work, seconds);
      Figures.print(
          "%s | %.0f bytes of heap a request",
          work.name(), (Metrics.value(node, series) - before) / run.perSecond() / seconds);
    }
  }

  /** The larger is a raid10, since one file on ext4 holds at most 16 TiB. */
  @ParameterizedTest
  @CsvSource({"8,1,2", "80,10,20"})
  void sparseArray(int tebibytes, int level, int members) throws Exception {
    String[] names =
        IntStream.range(0, members).mapToObj(number -> number + ".img").toArray(String[]::new);
    cluster.sparse((8L << 40) + (256 << 20), names);
    long startNanos = System.nanoTime();
    cluster.create(
        Stream.concat(Stream.of("big", "--level=" + level, "--delay=1"), Stream.of(names))
            .toArray(String[]::new));
    double create = Figures.secondsSince(startNanos);
    cluster.startZooKeeper();
    startNanos = System.nanoTime();
    ScratchNode first = cluster.startNodes(1).getFirst();
    double join = Figures.secondsSince(startNanos);
    cluster.awaitIdle(first, "big");
    double resync = Figures.secondsSince(startNanos) - join;
    ScratchNode victim = cluster.startNodes(1).getFirst();
    victim.admin().tune(TuneRequest.newBuilder().setArray("big").setBitmapDelaySeconds(60).build());
    for (long chunk = 0; chunk < 100; chunk++) {
      cluster.write(
          victim,
          "big",
          ((chunk * tebibytes) << 40) / 100 / 4096 * 4096,
          Cluster.bytes(chunk, 4096));
    }
    startNanos = System.nanoTime();
    victim.kill();
    cluster.awaitIdle(first, "big");
    Figures.print(
        "sparse %d TiB | create %.1f s | join %.1f s | first resync %.1f s | kill -9 to recovered, 100 dirty chunks, %.1f s | peak %d MB",
        tebibytes,
        create,
        join,
        resync,
        Figures.secondsSince(startNanos),
        Figures.peakMegabytes(first));
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 10, 100})
  void arrays(int count) throws Exception {
    for (int number = 0; number < count; number++) {
      String[] names = {number + "a.img", number + "b.img"};
      cluster.sparse(1L << 30, names);
      var ignored = new PrintWriter(new StringWriter());
      assertThat(
              Craid.run(
                  ignored,
                  ignored,
                  "create",
                  "vm" + number,
                  "--level=1",
                  "--assume-clean",
                  cluster.path(names[0]).toString(),
                  cluster.path(names[1]).toString()))
          .isZero();
    }
    cluster.startNodes(2);
    ScratchNode third = cluster.addNode("node3", "*.img");
    double start = secondsToStart(third);
    long startNanos = System.nanoTime();
    cluster.craid(third, "status").ok();
    Figures.print(
        "%d arrays | a third node serves after %.1f s | craid status %.2f s | peak %d MB",
        count, start, Figures.secondsSince(startNanos), Figures.peakMegabytes(third));
  }

  private static double secondsToStart(ScratchNode node) throws Exception {
    long startNanos = System.nanoTime();
    node.start();
    node.awaitReady();
    return Figures.secondsSince(startNanos);
  }
}
