package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops;
import dev.craid.disk.iscsi.TargetPath;
import dev.craid.disk.open.Disks;
import dev.craid.testing.Tgt;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;

/** A mirror across two tgt targets on loopback, and what those say about who may write. */
final class IscsiMirror implements AutoCloseable {
  static final String ARRAY = "vm";
  static final int MIB = 1 << 20;

  private final Cluster cluster;
  private final List<Tgt> targets = new ArrayList<>();
  private final List<TargetPath> paths = new ArrayList<>();
  private final IoLoops loops = new IoLoops(1, IoLoops.Transport.NIO);

  IscsiMirror(Cluster cluster) {
    this.cluster = cluster;
  }

  void create() throws IOException, InterruptedException {
    while (targets.size() < 2) {
      targets.add(Tgt.start(cluster.path("."), 32 * MIB));
    }
    cluster.startZooKeeper();
    cluster.create(ARRAY, "--level=1", "--bitmap-chunk=1M", "--assume-clean", url(0), url(1));
  }

  Tgt target(int role) {
    return targets.get(role);
  }

  String url(int role) {
    return target(role).url();
  }

  /** A new way to each target, in the order of their roles. */
  List<TargetPath> newPaths() throws IOException {
    var pair = List.of(new TargetPath(target(0)), new TargetPath(target(1)));
    paths.addAll(pair);
    return pair;
  }

  /** Defines a node that reaches the targets directly, and never kills a peer. */
  ScratchNode node(String... options) throws IOException {
    return add(Stream.of(url(0), url(1)), options);
  }

  ScratchNode node(List<TargetPath> through, String... options) throws IOException {
    return add(through.stream().map(TargetPath::url), options);
  }

  private ScratchNode add(Stream<String> members, String... options) throws IOException {
    var arguments = new ArrayList<>(List.of(options));
    if (arguments.stream().noneMatch(option -> option.startsWith("--fence="))) {
      arguments.add("--fence=none");
    }
    members.forEach(arguments::add);
    return cluster.addNode("node" + (cluster.nodes().size() + 1), arguments.toArray(String[]::new));
  }

  static void start(ScratchNode... nodes) throws IOException, InterruptedException {
    for (ScratchNode node : nodes) {
      node.start();
    }
    for (ScratchNode node : nodes) {
      node.awaitReady();
    }
  }

  Set<Long> keys(int role) throws IOException {
    try (BlockDevice lun = new Disks(loops, CacheMode.NONE).open(url(role), Access.READ_ONLY)) {
      return lun.marks().otherKeys();
    }
  }

  /** Waits until both LUNs list the same keys, this many, and returns them. */
  Set<Long> awaitKeys(int count) {
    return await(count + " keys on both LUNs")
        .atMost(Cluster.PATIENCE)
        .pollInterval(Duration.ofMillis(200))
        .until(
            () -> List.of(keys(0), keys(1)),
            both -> both.getFirst().size() == count && both.getFirst().equals(both.getLast()))
        .getFirst();
  }

  /** Whether the LUN turns away qemu's initiator, which has no key. md leaves block 0 unused. */
  boolean isReserved(int role) throws IOException, InterruptedException {
    Result write = cluster.tool("qemu-io", "-f", "raw", "-c", "write -P 0 0 512", url(role));
    if (write.status() != 0) {
      assertThat(write.out()).as("%s", write).contains("write failed");
    }
    return write.status() != 0;
  }

  void assertCopiesEqual() throws IOException {
    cluster.assertCopiesEqual(target(0).file(1).toString(), target(1).file(1).toString());
  }

  @Override
  public void close() throws IOException {
    for (TargetPath path : paths) {
      path.close();
    }
    targets.forEach(Tgt::close);
    loops.close();
  }
}
