package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.tools.scratch.ScratchNode;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A parity array as an operator runs it, through nodes that do not own it. */
final class OwnerIT {
  private static final int MIB = 1 << 20;

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void aJournalledRaid5IsRunThroughAnyNodeAndExportedAfterACrash() throws Exception {
    cluster.noise(10 * MIB, "a.img", "b.img", "c.img").sparse(10 * MIB, "j.img", "d.img");
    ScratchNode owner = cluster.startNodes(1).getFirst();
    String table =
        "0 32768 raid raid5_ls 7 128 stripe_cache 8192 journal_dev %s journal_mode writeback 3 - %s - %s - %s"
            .formatted(path("j"), path("a"), path("b"), path("c"));
    cluster.craid(owner, "dm", "create", "vm", "--force", "--table", table).ok();
    ScratchNode door = cluster.startNodes(1).getFirst();
    byte[] data = Cluster.bytes(1, 3 * MIB);
    cluster.write(door, "vm", 512, data);
    run(door, "wait vm");

    assertThat(run(door, "status")).contains("raid5 left-symmetric", "owner: node1");
    assertThat(run(door, "dm table vm")).isEqualTo(table + "\n");
    assertThat(run(door, "dm status vm"))
        .isEqualTo("0 32768 raid raid5_ls 3 AAA 16384/16384 idle 0 2048 a\n");
    assertThat(run(door, "mdstat"))
        .contains(
            "j.img[3](J)", "16384 blocks super 1.2 level 5, 64k chunk, algorithm 2 [3/3] [UUU]");
    run(door, "/dev/md/vm --fail j.img --fail b.img --add d.img --add-journal j.img");
    run(door, "wait vm");
    assertThat(run(door, "check vm --wait")).contains(": 0 mismatched sectors");
    Result refused = cluster.craid(door, "fail", "vm", "nothing.img");
    assertThat(refused.err()).contains("is not a member of vm");
    cluster.assertReads("vm", 512, data);

    // The last write is only in the journal, or was a moment ago.
    byte[] last = Cluster.bytes(2, 4096);
    cluster.write(door, "vm", 8 * MIB, last);
    door.kill();
    owner.kill();
    cluster.craid("export", "a.img", "d.img", "j.img", "--to", "copy").ok();
    byte[] copy = Files.readAllBytes(cluster.path("copy"));
    assertThat(Arrays.copyOfRange(copy, 512, 512 + data.length)).isEqualTo(data);
    assertThat(Arrays.copyOfRange(copy, 8 * MIB, 8 * MIB + last.length)).isEqualTo(last);
  }

  @Test
  void requestsAreForwardedUnderTlsEvenToAnOwnerThatIsReadOnly() throws Exception {
    Path certificates = Certificates.make(cluster, "tls");
    String tls = "--tls-dir=" + certificates;
    cluster
        .sparse(10 * MIB, "a.img", "b.img", "c.img")
        .create("vm", "--level=5", "a.img", "b.img", "c.img");
    cluster.startZooKeeper();
    var nodes =
        List.of(
            cluster.addNode("owner", tls, "--read-only", "*.img"),
            cluster.addNode("door", tls, "*.img"));
    for (ScratchNode node : nodes) {
      node.start();
      await().atMost(Cluster.PATIENCE).until(() -> node.log().contains("serves NBD on"));
    }
    List<String> uris =
        nodes.stream()
            .map(
                node ->
                    node.nbdUri("vm").replace("nbd:", "nbds:")
                        + "?tls-certificates="
                        + certificates)
            .toList();
    byte[] data = Cluster.bytes(3, 16 * MIB);
    Files.write(cluster.path("in"), data);

    cluster.tool("nbdcopy", "in", uris.get(1)).ok();

    for (String uri : uris) {
      cluster.tool("nbdcopy", uri, "out").ok();
      assertThat(Arrays.mismatch(Files.readAllBytes(cluster.path("out")), data)).isEqualTo(-1);
    }
    assertThat(run(nodes.get(1), "detail vm " + tls)).contains("Owner : owner", "Policy : ppl");
  }

  private String run(ScratchNode node, String words) throws Exception {
    return cluster.craid(node, words.split(" ")).ok().out();
  }

  private String path(String name) {
    return cluster.path(name + ".img").toString();
  }
}
